use crate::{POOL_SIZES, run};
use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use tempfile::tempdir;

const PROGRAM: &str = env!("CARGO_BIN_EXE_disk-usage");
const NOBODY: u32 = 65_534;

/// The flag, if any, under which we count directories as this machine's `du` does.
fn flag_like_du() -> Option<&'static str> {
    let empty = tempdir().unwrap();
    let output = run(Command::new("du").arg("-sb").arg(empty.path()));
    output.stdout.starts_with(b"0\t").then_some("--files-only")
}

#[test]
fn it_agrees_with_du_on_links_loops_holes_and_odd_names() {
    let top = tempdir().unwrap();
    let root = top.path().join(OsStr::from_bytes(b"caf\xe9"));
    let shared = top.path().join("shared");
    fs::write(&shared, [0; 12_345]).unwrap();
    for index in 0..100 {
        let folder = root.join(format!("{}/{index}", index % 7));
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join(OsStr::from_bytes(b"\xff\n")), vec![0; index]).unwrap();
        fs::hard_link(&shared, folder.join("hard")).unwrap();
        symlink("../..", folder.join("loop")).unwrap();
    }
    fs::create_dir_all(root.join("d/".repeat(300))).unwrap();
    symlink("itself", root.join("itself")).unwrap();
    File::create(root.join("hole"))
        .unwrap()
        .set_len(5 << 30)
        .unwrap();

    for path in [&root, &shared, &root.join("0/0/loop")] {
        let du = run(Command::new("du").arg("-sb").arg(path));
        for threads in POOL_SIZES {
            let mut ours = Command::new(PROGRAM);
            ours.args(flag_like_du()).arg(path);
            assert_eq!(run(ours.env("TS_NUM_THREADS", threads)), du);
        }
    }
}

#[test]
fn it_reports_what_it_cannot_read_and_counts_the_rest() {
    let top = tempdir().unwrap();
    let set_mode = |path: &Path, mode| fs::set_permissions(path, Permissions::from_mode(mode));
    let tree = top.path().join("tree");
    let folders = [("locked", 0o000), ("names-only", 0o444), ("open", 0o755)];
    for (name, mode) in folders {
        fs::create_dir_all(tree.join(name)).unwrap();
        fs::write(tree.join(name).join("file"), [0; 1000]).unwrap();
        set_mode(&tree.join(name), mode).unwrap();
    }

    let mut command = Command::new(PROGRAM);
    // Permissions do not stop root, so then a copy that others can reach runs as another user.
    if top.path().metadata().unwrap().uid() == 0 {
        let copy = top.path().join("disk-usage");
        // A file that this process wrote could be held open by another test's fork, and not start.
        assert!(
            run(Command::new("cp").arg(PROGRAM).arg(&copy))
                .status
                .success()
        );
        for path in [top.path(), &tree, &copy] {
            set_mode(path, 0o755).unwrap();
        }
        command = Command::new(copy);
        command.uid(NOBODY).gid(NOBODY);
    }
    let output = run(command.args(["--files-only", "tree"]).current_dir(&top));
    for (name, _) in folders {
        set_mode(&tree.join(name), 0o755).unwrap();
    }

    assert_eq!(output.stdout, b"1000\ttree\n", "{output:?}");
    assert_eq!(output.status.code(), Some(1));
    let errors = String::from_utf8(output.stderr).unwrap();
    assert!(errors.contains("tree/locked"), "{errors}");
    assert!(errors.contains("tree/names-only/file"), "{errors}");
}

#[test]
fn a_missing_path_gets_an_error_and_no_total() {
    let top = tempdir().unwrap();
    let output = run(Command::new(PROGRAM).arg("missing").current_dir(&top));
    assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0));
    assert!(String::from_utf8_lossy(&output.stderr).contains("missing"));
}
