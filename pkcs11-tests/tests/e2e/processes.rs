//! The module as a guest in another's process.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::thread;

use rand::RngExt;

use crate::common::*;

#[test]
fn parent_and_child_both_work_after_fork() {
    isolated(|rig| {
        let card = rig.insert(cards::standard(cards::elliptic()));
        compile(rig, "host");
        rig.sh("./host $MODULE fork");
        assert_eq!(card.wire().card.key_operations(), 210);
    });
}

#[test]
fn a_child_never_inherits_the_pcsc_librarys_mutex() {
    isolated(|rig| {
        compile(rig, "careless");
        let _card = rig.insert(cards::standard(cards::elliptic()));
        rig.sh(&format!(
            "{} ./careless $MODULE fork-beside-a-poller",
            spy(rig)
        ));
    });
}

#[test]
fn no_call_reaches_the_pcsc_library_after_its_destructor() {
    isolated(|rig| {
        compile(rig, "careless");
        let _card = rig.insert(cards::standard(cards::elliptic()));
        rig.sh("./careless $MODULE exit-beside-a-poller");
        rig.sh("./careless $MODULE exit-and-finalize-last");
    });
}

#[test]
fn unloading_does_not_crash_a_thread_that_waited() {
    isolated(|rig| {
        compile(rig, "careless");
        // A log keeps a thread's destructor in the library, and so the library in memory.
        rig.sh(&format!("unset PIV_PKCS11_LOG PIV_PKCS11_LOG_FILE
            for run in {{1..40}}; do rm -f asked; {} ./careless $MODULE unload-beside-a-waiter; done", spy(rig)));
    });
}

#[test]
fn a_thousand_reloads_leave_nothing_behind() {
    isolated(|rig| {
        let _card = rig.insert(cards::token(cards::elliptic()));
        compile(rig, "host");
        // Without the allocator's caches, which would count as memory in use.
        let growth = rig.sh("unset PIV_PKCS11_LOG PIV_PKCS11_LOG_FILE; GLIBC_TUNABLES=glibc.malloc.tcache_count=0 ./host $MODULE reload");
        assert_eq!(growth, "growth: 0 descriptors, 0 pages, 0 bytes\n");
    });
}

#[test]
fn the_pin_is_in_one_locked_page_until_logout_and_never_in_the_log() {
    isolated(|rig| {
        const SECRET: &str = "73916482";
        let mut contents = cards::elliptic();
        contents.pin = piv_sim::Secret::new(SECRET);
        let _card = rig.insert(cards::standard(contents));
        compile(rig, "host");
        rig.write("pin", SECRET);
        assert_eq!(
            rig.sh("./host $MODULE pin < pin"),
            "logged in: 1\nin a child: 0\nlogged out: 0\n"
        );

        let log = rig.log();
        contains(&log, "VERIFY 00 80, 8 bytes: 9000");
        let digits: String = log.chars().filter(char::is_ascii_hexdigit).collect();
        for spelling in [
            SECRET.into(),
            hex::encode(SECRET),
            SECRET.bytes().map(|b| b.to_string()).collect(),
        ] {
            assert!(!digits.contains(&spelling));
        }
    });
}

#[test]
fn a_card_that_waits_blocks_no_other_slot() {
    isolated(|rig| {
        // pcscd itself serialises the readers of one driver.
        rig.start_pcscd(&["first", "second"]);
        let (slow, quick) = (
            rig.insert(cards::token(cards::elliptic())),
            rig.insert_at(2, cards::token(cards::elliptic())),
        );
        let ((waiting, is_waiting), (touch, touched)) = (mpsc::channel(), mpsc::channel());
        slow.wire().intercept(move |card, apdu| {
            if apdu[1] == 0x87 {
                waiting.send(()).unwrap();
                touched.recv().unwrap()
            }
            card.transmit(apdu)
        });
        let module = rig.module();
        let session = module.user();
        thread::scope(|scope| {
            let signer = scope.spawn(|| sign(session, session.key(0x9A)));
            is_waiting.recv().unwrap();
            assert_eq!(module.slots(true), [0, 2]);
            module.slot_info(0).unwrap();
            let other = module.open(2, CKF_SERIAL_SESSION).unwrap();
            other.login(CKU_USER, PIN).unwrap();
            signs(rig, other, &quick, 0x9A);
            touch.send(()).unwrap();
            signer.join().unwrap().unwrap();
        });
    });
}

#[test]
fn streamed_data_costs_no_memory_and_sessions_come_by_the_thousand() {
    isolated(|rig| {
        let _card = rig.insert(cards::standard(cards::elliptic()));
        let module = rig.module();
        let session = module.user();
        let peak_kib = || {
            let status = std::fs::read_to_string("/proc/self/status").unwrap();
            let line = status
                .lines()
                .find(|line| line.starts_with("VmHWM"))
                .unwrap();
            line.split_whitespace()
                .nth(1)
                .unwrap()
                .parse::<usize>()
                .unwrap()
        };
        let (part, before) = (vec![1; 1 << 20], peak_kib());
        for mechanism in [CKM_ECDSA_SHA256, CKM_ECDSA] {
            session
                .init(Family::Sign, mechanism, session.key(0x9A))
                .unwrap();
            (0..256).for_each(|_| session.update(Family::Sign, &part).unwrap());
            session.finish(Family::Sign, None).unwrap();
        }
        assert!(peak_kib() - before < 16 * 1024);

        let sessions: Vec<_> = (0..5000)
            .map(|_| module.open(0, CKF_SERIAL_SESSION).unwrap())
            .collect();
        assert_eq!(module.token_info(0).unwrap().ulSessionCount, 5001);
        sessions
            .into_iter()
            .for_each(|session| session.close().unwrap());
    });
}

/// `PIV_SOAK=100000 scripts/test soak` is the long run.
#[test]
fn soak() {
    isolated(|rig| {
        let signatures: usize =
            std::env::var("PIV_SOAK").map_or(1600, |count| count.parse().unwrap());
        let card = rig.insert(Card::new(
            Profile::standard().with(Quirk::OtherDefaultApplication),
            cards::elliptic(),
        ));
        compile(rig, "host");
        let done = AtomicBool::new(false);
        let (ran, intrusions) = thread::scope(|scope| {
            let intruder = scope.spawn(|| {
                let (mut intruder, mut rng) = (Intruder::shared(), cards::rng(4));
                let actions = [
                    Intruder::reset,
                    Intruder::select_other_application,
                    Intruder::log_out,
                ];
                let mut count = 0;
                while !done.load(Ordering::Relaxed) {
                    actions[rng.random_range(0..3)](&mut intruder);
                    thread::sleep(std::time::Duration::from_millis(rng.random_range(0..20)));
                    count += 1;
                }
                count
            });
            let ran = rig.try_sh(&format!(
                "PIV_PKCS11_LOG=warn ./host $MODULE soak {signatures}"
            ));
            done.store(true, Ordering::Relaxed);
            (ran, intruder.join().unwrap())
        });
        assert_eq!(ran.code, Some(0), "{ran:?}");
        let wire = card.wire();
        let refused = wire.log.iter().filter(|exchange| {
            exchange.command.starts_with(&[0, 0x20, 0, 0x80, 8]) && exchange.answer != [0x90, 0]
        });
        assert_eq!(
            (
                wire.card.key_operations(),
                refused.count(),
                wire.card.stray_pins
            ),
            (signatures / 32 * 32, 0, 0)
        );
        assert!(intrusions > 0);
        eprintln!(
            "{signatures} signatures beside {intrusions} intrusions, in {} APDUs",
            wire.log.len()
        );
    });
}
