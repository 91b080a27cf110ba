//! The `skyrelay` binary as its users run it, with real processes, sockets and files.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod api;
mod aprs;
mod band;
mod browser;
mod chase;
mod commands;
mod consumers;
mod dashboard;
mod downlink;
mod durability;
mod health;
mod import;
mod monitoring;
mod off_air;
mod operator;
mod pipeline;
mod process;
mod satellite;
mod satellite_modes;
mod scaling;
mod sonde_filters;
mod wspr;
