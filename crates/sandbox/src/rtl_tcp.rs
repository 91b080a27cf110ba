//! An rtl_tcp server on loopback, with a generator in place of the dongle.
//!
//! Like the real one it serves one client at a time, keeps its settings between clients, and sends
//! large blocks, so samples from an old frequency still arrive after a retune.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use num_complex::Complex32;
use skyrelay_actor::lock;
use skyrelay_recording::SampleFormat;

use crate::Sky;

/// The magic, then an R820T tuner with its 29 gains.
const GREETING: &[u8] = b"RTL0\0\0\0\x05\0\0\0\x1d";
const BLOCK_BYTES: usize = 256 << 10;
/// Blocks beyond this are dropped while the client does not read.
const MAX_BACKLOG_BYTES: usize = 32 << 20;
const MAX_COMMANDS_KEPT: usize = 10_000;
const STEP: Duration = Duration::from_millis(5);

/// A source of samples that can be tuned.
pub trait Generator: Send + 'static {
    /// Changes the centre frequency from the next sample on.
    fn tune(&mut self, centre_hz: f64);
    /// Overwrites `samples` with the next stretch of signal. Full scale is 1.
    fn render(&mut self, samples: &mut [Complex32]);
}

impl Generator for Sky {
    fn tune(&mut self, centre_hz: f64) {
        Sky::tune(self, centre_hz);
    }

    fn render(&mut self, samples: &mut [Complex32]) {
        Sky::render(self, samples);
    }
}

/// A command from a client. Only the first two change the samples.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// The centre frequency.
    FrequencyHz(u32),
    /// The sample rate.
    SampleRateHz(u32),
    /// Whether the client sets the gain.
    ManualGain(bool),
    /// The gain.
    GainTenthsDb(i32),
    /// The crystal's error.
    Ppm(i32),
    /// 0 for the tuner, 1 for the I branch, 2 for the Q branch.
    DirectSampling(u32),
    /// Whether the antenna is powered.
    BiasTee(bool),
    /// Any other code, with its value.
    Other(u8, u32),
}

impl Command {
    fn parse([code, value @ ..]: [u8; 5]) -> Self {
        let value = u32::from_be_bytes(value);
        match code {
            1 => Self::FrequencyHz(value),
            2 => Self::SampleRateHz(value),
            3 => Self::ManualGain(value != 0),
            4 => Self::GainTenthsDb(value.cast_signed()),
            5 => Self::Ppm(value.cast_signed()),
            9 => Self::DirectSampling(value),
            14 => Self::BiasTee(value != 0),
            _ => Self::Other(code, value),
        }
    }
}

#[derive(Default)]
struct Controls {
    commands: VecDeque<Command>,
    greeting: Option<Vec<u8>>,
    stalled: bool,
    hang_up: bool,
    stop: bool,
}

/// The running server. Dropping it closes its port.
pub struct Server {
    address: SocketAddr,
    controls: Arc<Mutex<Controls>>,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    /// Listens on a free port. `generator` is given the rate and the centre frequency in Hz, and is
    /// called for each client and each change of rate.
    pub fn start<G: Generator>(
        generator: impl FnMut(f64, f64) -> G + Send + 'static,
    ) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        listener.set_nonblocking(true)?;
        let (address, controls) = (listener.local_addr()?, Arc::default());
        let mut dongle = Dongle {
            generator,
            rate_hz: 2_048_000.0,
            centre_hz: 100e6,
            controls: Arc::clone(&controls),
        };
        let thread = std::thread::Builder::new().name("rtl_tcp".into()).spawn(move || {
            while !lock(&dongle.controls).stop {
                match listener.accept() {
                    // An error only means that this client has gone.
                    Ok((client, _)) => drop(dongle.serve(client)),
                    Err(_) => std::thread::sleep(STEP),
                }
            }
        })?;
        Ok(Self { address, controls, thread: Some(thread) })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The commands since the last call, oldest first.
    pub fn take_commands(&self) -> Vec<Command> {
        lock(&self.controls).commands.drain(..).collect()
    }

    /// Holds the samples back, as a blocked network does, or lets them and their backlog through.
    pub fn stall(&self, stalled: bool) {
        lock(&self.controls).stalled = stalled;
    }

    /// Closes the connection to the present client.
    pub fn hang_up(&self) {
        lock(&self.controls).hang_up = true;
    }

    /// Greets later clients with these bytes, or properly again.
    pub fn set_greeting(&self, greeting: Option<&[u8]>) {
        lock(&self.controls).greeting = greeting.map(<[u8]>::to_vec);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        lock(&self.controls).stop = true;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

struct Dongle<Make> {
    generator: Make,
    rate_hz: f64,
    centre_hz: f64,
    controls: Arc<Mutex<Controls>>,
}

impl<G: Generator, Make: FnMut(f64, f64) -> G> Dongle<Make> {
    fn serve(&mut self, mut client: TcpStream) -> io::Result<()> {
        let greeting = {
            let mut controls = lock(&self.controls);
            controls.hang_up = false;
            controls.greeting.clone()
        };
        client.write_all(greeting.as_deref().unwrap_or(GREETING))?;
        client.set_nonblocking(true)?;
        client.set_nodelay(true)?;

        let mut generator = (self.generator)(self.rate_hz, self.centre_hz);
        let (mut began, mut rendered) = (Instant::now(), 0);
        let (mut inbox, mut samples, mut block) = (Vec::new(), Vec::new(), Vec::new());
        let mut backlog = VecDeque::new();
        loop {
            let due = (began.elapsed().as_secs_f64() * self.rate_hz) as u64;
            let count = due.saturating_sub(rendered).min(BLOCK_BYTES as u64 / 2);
            samples.resize(count as usize, Complex32::ZERO);
            generator.render(&mut samples);
            SampleFormat::Cu8.encode(&samples, &mut block);
            rendered += count;
            if block.len() >= BLOCK_BYTES {
                if backlog.len() < MAX_BACKLOG_BYTES {
                    backlog.extend(&block[..BLOCK_BYTES]);
                }
                block.drain(..BLOCK_BYTES);
            }

            for command in receive(&mut client, &mut inbox)? {
                match command {
                    Command::FrequencyHz(hz) => {
                        self.centre_hz = hz.into();
                        generator.tune(self.centre_hz);
                    }
                    // A dongle ignores a rate that it does not have.
                    Command::SampleRateHz(hz @ (225_001..=300_000 | 900_001..=3_200_000)) => {
                        self.rate_hz = hz.into();
                        generator = (self.generator)(self.rate_hz, self.centre_hz);
                        (began, rendered) = (Instant::now(), 0);
                    }
                    _ => {}
                }
                let commands = &mut lock(&self.controls).commands;
                if commands.len() == MAX_COMMANDS_KEPT {
                    commands.pop_front();
                }
                commands.push_back(command);
            }

            let controls = lock(&self.controls);
            if controls.stop || controls.hang_up {
                return Ok(());
            }
            if !controls.stalled && !backlog.is_empty() {
                let sent = unless_blocked(client.write(backlog.as_slices().0))?;
                backlog.drain(..sent.unwrap_or(0));
            }
            drop(controls);
            if rendered >= due {
                std::thread::sleep(STEP);
            }
        }
    }
}

/// The whole commands that have come; `inbox` keeps the start of the next.
fn receive(client: &mut TcpStream, inbox: &mut Vec<u8>) -> io::Result<Vec<Command>> {
    let mut buffer = [0; 500];
    match unless_blocked(client.read(&mut buffer))? {
        Some(0) => return Err(ErrorKind::UnexpectedEof.into()),
        count => inbox.extend(&buffer[..count.unwrap_or(0)]),
    }
    let (whole, rest) = inbox.as_chunks();
    let commands = whole.iter().copied().map(Command::parse).collect();
    *inbox = rest.to_vec();
    Ok(commands)
}

fn unless_blocked(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            Ok(None)
        }
        result => result.map(Some),
    }
}
