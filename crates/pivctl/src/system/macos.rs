use super::{System, linux};

pub const SYSTEM: System = System {
    library_folders: |own| {
        vec![
            own.with_file_name("lib"),
            "/usr/local/lib".into(),
            "/opt/homebrew/lib".into(),
        ]
    },
    how_to_install: "copy it from the archive to /usr/local/lib",
    // The list is OpenSSH's, but /usr/lib cannot be written, and Homebrew's files are links.
    agent_objection: |path| {
        (linux::SYSTEM.agent_objection)(path).and(Some((
            "whose real path is outside /usr/local/lib",
            "Copy it there as a file, not as a link. The agent that macOS starts takes no options.",
        )))
    },
    add_to_firefox: None,
    engine: "Homebrew's libp11",
    no_service: || {
        (
            "The smart card service cannot be reached.",
            "Plug in the reader, allow the accessory, and look for it with: system_profiler SPSmartCardsDataType",
        )
    },
    access_denied: (
        "macOS denied access to smart cards.",
        "Run pivctl from Terminal, outside any sandbox.",
    ),
    ..linux::SYSTEM
};
