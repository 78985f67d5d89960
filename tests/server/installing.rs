//! The Debian package, the container's entry point, the manual page and the shells' completions.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::starting::link_named;
use crate::support::Launch;

const SOURCE: &str = env!("CARGO_MANIFEST_DIR");

/// What a script prints, with `$SHERD` and `$SOURCE` set. It must succeed.
#[track_caller]
fn run(directory: &Path, script: &str) -> String {
    let mut shell = Command::new("bash");
    shell.env("SHERD", env!("CARGO_BIN_EXE_sherd")).env("SOURCE", SOURCE);
    let output = shell.args(["-ec", script]).current_dir(directory).output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
#[ignore = "needs root, cargo-deb, dpkg-dev and systemd"]
fn the_package_installs_serves_and_is_purged() {
    let scratch = TempDir::new().unwrap();
    let run = |script: &str| run(scratch.path(), script);
    run("CARGO_TARGET_DIR=$PWD $SOURCE/contrib/debian/build.sh --fast -o $PWD/sherd.deb");
    assert!(run("dpkg-deb --field sherd.deb Depends").contains("libc6"));
    for (name, config) in [("fresh", "/etc/sherd/sherd.conf"), ("used", "/etc/redis/redis.conf")] {
        let root = scratch.path().join(name);
        let dpkg = format!(
            "dpkg --root={} --log=dpkg.log --force-script-chrootless --force-depends",
            root.display()
        );
        run(&format!("mkdir -p {name}/var/lib/dpkg/updates {name}/etc/redis"));
        if name == "used" {
            fs::write(root.join(&config[1..]), "").unwrap();
        }
        run(&format!("{dpkg} --install sherd.deb"));
        let read = |path| fs::read_to_string(root.join(path)).unwrap();
        assert!(read("etc/default/sherd").ends_with(&format!("CONFIG={config}\n")));
        let owner = fs::metadata(root.join("etc/sherd/sherd.conf")).unwrap().uid();
        assert!(read("etc/passwd").contains(&format!("redis:x:{owner}:")));
        run(&format!(
            "cd {name}/usr; zgrep -q maxmemory share/man/man1/sherd.1.gz
             test -s share/bash-completion/completions/sherd -a -s share/doc/sherd/operations.md
             test -s share/zsh/vendor-completions/_sherd -a -s share/fish/vendor_completions.d/sherd.fish
             sed \"s|^ExecStart=|&$PWD/bin/|\" lib/systemd/system/sherd.service >../../sherd.service
             test -z \"$(systemd-analyze verify --man=no ../../sherd.service 2>&1 | grep sherd)\""
        ));

        let launch = Launch::peer(root.join("usr/bin/sherd").to_str().unwrap());
        let server = launch.config_file(&root.join(&config[1..])).start();
        server.client().call("SET k v").is_ok();
        drop(server);
        run(&format!("{dpkg} --purge sherd"));
        assert_eq!(run(&format!("find {name} -name '*sherd*'")), "");
    }
}

#[test]
fn the_containers_entry_point_takes_flags_a_file_or_a_command() {
    let (directory, _) = link_named("redis-server");
    fs::write(directory.path().join("my.conf"), "nonsense").unwrap();
    let output = |arguments: &str| {
        let script = format!("PATH=$PWD:$PATH $SOURCE/contrib/docker/entrypoint.sh {arguments}");
        run(directory.path(), &format!("{script} 2>&1 || true"))
    };
    assert!(output("--version").starts_with("Redis server v="));
    assert!(output("my.conf").starts_with("sherd: my.conf:1: unknown setting"));
    assert_eq!(output("echo other"), "other\n");
}

#[test]
#[ignore = "needs zsh, fish, groff and shellcheck"]
fn the_shells_complete_flags_and_the_manual_page_lists_them() {
    let scratch = TempDir::new().unwrap();
    let run = |script: &str| run(scratch.path(), script);
    run("for target in man bash zsh fish; do $SHERD --generate $target >$target; done");
    run("shellcheck ./bash");
    let bash = |words| run(&format!(". ./bash; _sherd sherd {words}; echo \"${{COMPREPLY[*]}}\""));
    assert_eq!(bash("--maxmemory-p sherd"), "--maxmemory-policy\n");
    assert_eq!(bash("'' --appendfsync"), "everysec always no\n");

    let fish = |line| run(&format!("HOME=$PWD fish -c \"source ./fish; complete -C '{line}'\""));
    assert_eq!(fish("sherd --maxcl"), "--maxclients\tMost clients connected at once\n");
    assert_eq!(fish("sherd --appendfsync al").split_whitespace().next(), Some("always"));

    let zsh = run(r#"zsh -fc '_arguments() { print -l -- "$@" }; . ./zsh'"#);
    assert!(zsh.contains("\n--daemonize[Detach from the terminal]:value:(yes no)\n"), "{zsh}");

    assert_eq!(run("groff -man -ww -z man 2>&1"), "");
    let page = run("groff -man -Tascii -P-cbou man");
    assert!(page.contains("--tcp-backlog 0 or more\n"), "{page}");
}
