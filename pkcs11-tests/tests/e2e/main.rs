//! The built module and tools, through a real pcscd. One program, so that it is linked once.

#![deny(unsafe_code)]

mod common;

mod abilities;
mod absent;
mod advice;
mod bad_bytes;
mod c_interface;
mod contactless;
mod custody;
mod decryption;
mod deletion;
mod doubt;
mod ending;
mod events;
mod firefox;
mod foreign_cards;
mod freshness;
mod gate;
mod histories;
mod identity;
mod installation;
mod interfaces;
mod libccid;
mod life;
mod login;
mod misuse;
mod objects;
mod odd_cards;
mod odd_contents;
mod officer;
mod openssl;
mod other_clients;
mod peers;
mod pivctl_card;
mod pivctl_certificates;
mod pivctl_keys;
mod pivctl_test;
mod pivctl_verify;
mod pkcs11_tool;
mod processes;
mod readers;
mod replay;
mod round_trips;
mod rust_library;
mod settings;
mod sharing;
mod signing;
mod sim_command;
mod ssh;
