//! Other people's programs, which end with the test that started them.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use tempfile::NamedTempFile;

use crate::support::wait_until;

/// Dropping it kills it and its children, and shows its output after a panic.
pub struct Program {
    child: Child,
    output: NamedTempFile,
}

impl Program {
    #[track_caller]
    pub fn start(command: &mut Command) -> Program {
        let output = NamedTempFile::new().unwrap();
        let file = || Stdio::from(output.as_file().try_clone().unwrap());
        match command.stdout(file()).stderr(file()).process_group(0).spawn() {
            Ok(child) => Program { child, output },
            Err(error) => panic!("cannot run {:?}: {error}", command.get_program()),
        }
    }

    /// Runs a program that must succeed, and returns its output.
    #[track_caller]
    pub fn run(command: &mut Command) -> String {
        Program::start(command).finish()
    }

    /// Waits for it to succeed, and returns its output.
    #[track_caller]
    pub fn finish(mut self) -> String {
        wait_until("the program to end", || !self.is_running());
        let status = self.child.wait().unwrap();
        assert!(status.success(), "the program ended with {status}");
        self.output()
    }

    /// Standard output and error so far.
    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.output.path()).unwrap()).into_owned()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        if self.is_running() {
            // SAFETY: `killpg` takes no pointers. The child leads the group and is not reaped, so
            // the id is still its own.
            unsafe { libc::killpg(self.child.id() as libc::pid_t, libc::SIGKILL) };
            let _ = self.child.wait();
        }
        if std::thread::panicking() {
            eprintln!("--- output of process {} ---\n{}", self.child.id(), self.output());
        }
    }
}
