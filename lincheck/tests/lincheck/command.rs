use std::fs;
use std::process::Command;

const STACK: &str = "# @object atomic-stack\n";
const QUEUE: &str = "# @object atomic-queue\n";
const NEWEST_FIRST: &str = "\
[10] call add(x)
[10] return
[20] call add(y)
[20] return
[30] call remove
[30] return y
";

struct Run {
    status: i32,
    stdout: String,
    stderr: String,
}

/// Runs the command on files named `0`, `1` and so on, and then on `more` arguments.
fn run(files: &[impl AsRef<[u8]>], more: &[&str]) -> Run {
    let _watchdog = testkit::watchdog();
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_lincheck"));
    for (index, contents) in files.iter().enumerate() {
        fs::write(folder.path().join(index.to_string()), contents).unwrap();
        command.arg(index.to_string());
    }
    let output = command.args(more).current_dir(&folder).output().unwrap();
    Run {
        status: output.status.code().unwrap(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

#[test]
fn a_violation_is_explained_with_the_files_ids_and_is_itself_a_violation() {
    let files = [STACK, QUEUE].map(|object| format!("{object}{NEWEST_FIRST}"));
    let first = run(&files, &[]);
    let (verdicts, explanation) = first.stdout.split_once("violation\n").unwrap();
    assert_eq!((first.status, verdicts), (1, "0: linearizable\n1: "));
    assert!(explanation.lines().all(|line| line.starts_with("    ")));
    assert!(explanation.ends_with("    [30] call pop\n    [30] return y\n"));
    assert_eq!(run(&[format!("{QUEUE}{explanation}")], &[]).status, 1);
}

#[test]
fn a_pending_remove_may_have_taken_the_older_value() {
    let pending = format!("{QUEUE}[5] call dequeue()\n{NEWEST_FIRST}");
    assert_eq!(run(&[pending], &[]).status, 0);
}

#[test]
fn a_queue_may_hold_a_value_twice() {
    let repeated = format!("{QUEUE}[5] call enqueue(y)\n[5] return\n{NEWEST_FIRST}");
    assert_eq!(run(&[repeated], &[]).stdout, "0: linearizable\n");
}

#[test]
fn the_way_a_file_was_saved_or_spaced_changes_nothing() {
    let plain = format!("{QUEUE}{NEWEST_FIRST}");
    let marked = format!("\u{feff}{plain}");
    let spaced = plain.replace(' ', " \t\u{a0}").replace('(', " ( ");
    let forms = [
        plain.replace('\n', "\r\n").into_bytes(),
        plain.replace('\n', "\r").into_bytes(),
        plain.replace('\n', " # note\n\n  ").into_bytes(),
        plain.replace("# @", "#@").trim_end().into(),
        plain.replace("call add", "CALL Add").into_bytes(),
        spaced.replace('[', " [ ").into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.into_bytes(),
        [b"# caf\xe9\n", plain.as_bytes()].concat(),
    ];
    let expected = run(&[plain], &[]).stdout;
    for form in forms {
        assert_eq!(run(&[&form], &[]).stdout, expected, "{form:?}");
    }
}

#[test]
fn a_malformed_file_gets_its_name_line_and_cause() {
    let cases: [(&[u8], _); 16] = [
        (b"call pop", "0:2: expected `[ID]`"),
        (b"[] call pop", "0:2: expected an ID"),
        (b"[1] calls pop", "0:2: expected `call` or `return`"),
        (b"[1] call peek", "0:2: expected add(V)"),
        (b"[1] call push", "0:2: expected one value"),
        (b"[1] call push(a, b)", "0:2: expected one value"),
        (b"[1] call push(a", "0:2: expected a call that ends"),
        (b"[1] call push(empty)", "0:2: `empty` cannot be a value"),
        (b"[1] call push(\xe9)", "0:2: this is not UTF-8"),
        (b"[1] call pop(a)", "0:2: expected a remove with no"),
        (b"[1] return", "0:2: [1] returns but has not"),
        (b"[1] call pop\r\n[1] call pop", "0:3: [1] was already"),
        (b"[1] call pop\n[1] return", "0:3: [1] is a remove"),
        (b"[1] call add(a)\n[1] return a", "0:3: [1] is an insert"),
        (b"[1] call add(a)\n[1] return\n[1] return", "0:4: [1] al"),
        (b"# @object atomic-queue", "0:2: an earlier `@object`"),
    ];
    let files = cases.map(|(body, message)| ([STACK.as_bytes(), body].concat(), message));
    let headless = [
        ("".into(), "0:1: no specification"),
        (NEWEST_FIRST.into(), "0:1: no specification"),
        ("# @object set".into(), "0:1: expected `atomic-stack`"),
    ];
    for (file, message) in files.into_iter().chain(headless) {
        let outcome = run(&[file], &[]);
        assert_eq!((outcome.status, outcome.stdout.as_str()), (2, ""));
        assert!(outcome.stderr.starts_with(message), "{}", outcome.stderr);
    }
}

#[test]
fn a_file_with_no_verdict_sets_the_status_and_stops_no_other() {
    let files = ["?".into(), format!("{QUEUE}{NEWEST_FIRST}")];
    let outcome = run(&files, &["missing"]);
    assert_eq!(outcome.status, 2);
    assert!(outcome.stdout.starts_with("1: violation\n"));
    assert!(outcome.stderr.contains("\nmissing: "));
}

#[test]
fn a_history_past_the_budget_is_too_large() {
    // One value is pushed twice, so the history must be searched.
    let calls = (0..30).map(|id| format!("[{id}] call push({})\n", id % 29));
    let returns = (0..30).map(|id| format!("[{id}] return\n"));
    let events: String = calls.chain(returns).collect();
    let file = format!("{STACK}{events}[p] call pop\n[p] return empty");
    let outcome = run(&[file], &["--budget", "100000"]);
    assert_eq!((outcome.status, outcome.stdout.as_str()), (2, ""));
    assert!(outcome.stderr.starts_with("0: too large"));
}
