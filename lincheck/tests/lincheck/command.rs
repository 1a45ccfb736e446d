use crate::generate::{Plain, Simulation};
use std::fs::{self, File};
use std::process::Command;

const STACK: &str = "# @object atomic-stack\n";
const QUEUE: &str = "# @object atomic-queue\n";
const DEQUE: &str = "# @object atomic-deque\n";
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

/// Runs the command on files named `0`, `1` and so on, and then on `more` arguments. Its
/// standard input is the last file.
fn run(files: &[impl AsRef<[u8]>], more: &[&str]) -> Run {
    let _watchdog = testkit::watchdog();
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_lincheck"));
    for (index, contents) in files.iter().enumerate() {
        let path = folder.path().join(index.to_string());
        fs::write(&path, contents).unwrap();
        command
            .arg(index.to_string())
            .stdin(File::open(path).unwrap());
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
        format!(
            "# @object#1 is a queue\n{}",
            plain.replace("queue", "queue#1")
        )
        .into_bytes(),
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
    let cases: [(&[u8], _); 17] = [
        (b"call pop", "0:2: expected `[ID]`"),
        (b"[] call pop", "0:2: expected an ID"),
        (b"[1] calls pop", "0:2: expected `call` or `return`"),
        (b"[1] call peek", "0:2: expected add(V)"),
        (b"[1] call pop_left", "0:2: expected add(V)"),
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

#[test]
fn a_dash_is_standard_input() {
    let file = [format!("{QUEUE}{NEWEST_FIRST}")];
    let outcome = run(&file, &["-"]);
    let (from_file, from_stdin) = outcome.stdout.split_once("-: ").unwrap();
    assert_eq!(
        (outcome.status, from_file),
        (1, &*format!("0: {from_stdin}"))
    );

    assert!(run(&["?"], &["-"]).stderr.contains("\n-:1: expected"));
    let twice = run(&file, &["-", "-"]);
    assert_eq!((twice.status, twice.stdout.as_str()), (2, ""));
    assert!(twice.stderr.contains("only once"));
}

#[test]
fn a_deque_has_two_ends() {
    let history = |[first, second]: [&str; 2]| {
        format!(
            "[1] call push_left(x)\n[1] return\n[2] call PUSH_RIGHT(y)\n[2] return\n\
             [3] call push_left(z)\n[3] return\n[4] call pop_right()\n[4] return {first}\n\
             [5] call pop_left\n[5] return {second}\n{DEQUE}"
        )
    };
    let outcome = run(&[["y", "z"], ["y", "x"]].map(history), &[]);
    let (verdicts, explanation) = outcome.stdout.split_once("violation\n").unwrap();
    assert_eq!((outcome.status, verdicts), (1, "0: linearizable\n1: "));
    assert!(!explanation.contains("[2]"), "{explanation}");
    assert_eq!(run(&[format!("{DEQUE}{explanation}")], &[]).status, 1);
}

#[test]
fn a_call_of_another_object_is_malformed() {
    let stderr = |object, call| run(&[format!("{object}[1] call {call}")], &[]).stderr;
    assert!(stderr(DEQUE, "pop").starts_with("0:2: expected push_left(V)"));
    for object in [STACK, ""] {
        assert!(stderr(object, "pop_left").ends_with("needs `# @object atomic-deque`\n"));
    }
}

#[test]
fn an_error_quotes_only_the_start_of_long_input() {
    let long = "é".repeat(100_000);
    let bodies = [
        "LONG",
        "# @object LONG",
        "[LONG LONG] call pop",
        "[1] LONG",
        "[1] call LONG",
        "[1] call push(LONG",
        "[1] call push(LONG LONG)",
        "[1] call pop(LONG)",
        "[1] call push_left(LONG)",
        "[1] call pop\n[1] return LONG LONG",
        "[LONG] return",
        "[LONG] call pop\n[LONG] call pop",
        "[LONG] call pop\n[LONG] return",
        "[LONG] call push(a)\n[LONG] return a",
        "[LONG] call push(a)\n[LONG] return\n[LONG] return",
    ];
    let files = bodies.map(|body| format!("{STACK}{}", body.replace("LONG", &long)));
    let stderr = run(&files, &[]).stderr;
    assert_eq!(stderr.lines().count(), bodies.len());
    for (line, body) in stderr.lines().zip(bodies) {
        assert!(
            line.len() < 300 && line.contains("éé") && line.contains("..."),
            "{body}"
        );
    }
}

#[test]
fn a_long_stack_history_needs_no_budget() {
    let simulation = Simulation {
        threads: 8,
        operations: 10_000,
        pending_one_in: 100,
    };
    let file = format!("{STACK}{}", Plain::from_iter(simulation.run(1)));
    assert_eq!(run(&[file], &["--budget", "1"]).stdout, "0: linearizable\n");
}
