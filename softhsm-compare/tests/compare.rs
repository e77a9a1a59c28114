use std::process::Command;

#[test]
fn ten_thousand_calls_agree_with_softhsm() {
    let output = Command::new(env!("CARGO_BIN_EXE_softhsm-compare"))
        .arg("compare")
        .output()
        .unwrap();
    let summary = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success(),
        "{summary}{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let calls = summary
        .lines()
        .find_map(|line| line.split_once(" calls compared"))
        .unwrap()
        .0;
    assert!(calls.parse::<usize>().unwrap() >= 10_000);
    // Not println!, which the test runner would swallow.
    std::io::Write::write_all(&mut std::io::stderr(), summary.as_bytes()).unwrap();
}
