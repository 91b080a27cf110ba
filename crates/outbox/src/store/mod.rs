//! The queue file: messages, the ids seen lately, and the counts, in SQLite.

mod file;
mod salvage;

use std::path::{Path, PathBuf};

use rusqlite::{Connection, ErrorCode, Transaction, TransactionBehavior, params};

use crate::Verdict;

/// The bus repeats only unacknowledged messages, of which there are fewer than this.
const SEEN_AT_LEAST: i64 = 4096;
/// During a backlog that many pass in moments, so ids are also kept for this long.
const SEEN_FOR_NS: i64 = 120_000_000_000;
/// What a row costs besides its payload.
const ROW_BYTES: u64 = 40;

pub(crate) const QUEUE_FULL: &str =
    "the queue is full, so its oldest messages go; raise `queue_limit`";

/// What the file holds and has held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Totals {
    pub queued: u64,
    pub queued_bytes: u64,
    pub attempted: u64,
    pub delivered: u64,
    pub refused: u64,
    pub expired: u64,
    pub withheld: u64,
    /// A request was sent, and neither answered nor known to have failed.
    pub in_doubt: bool,
}

impl Totals {
    fn count(&mut self, verdict: &Verdict) {
        *match verdict {
            Verdict::Delivered => &mut self.delivered,
            Verdict::Refused(_) => &mut self.refused,
            Verdict::Expired(_) => &mut self.expired,
            Verdict::Withheld(_) => &mut self.withheld,
        } += 1;
    }
}

/// A message from the bus.
pub(crate) struct Arrival {
    /// Absent if the message has no usable id.
    pub id: Option<String>,
    /// What its age is measured from.
    pub since_unix_ns: i64,
    /// The encoded message, or why it is not queued.
    pub payload: Result<Vec<u8>, Verdict>,
}

pub(crate) struct Row {
    pub sequence: i64,
    pub since_unix_ns: i64,
    pub was_sent: bool,
    pub progress: String,
    /// Absent if it no longer matches its checksum.
    pub payload: Option<Vec<u8>>,
}

const ROW_COLUMNS: &str = "sequence, since_unix_ns, was_sent, checksum, payload, progress";

impl Row {
    /// Damage can change a column's type, which must not block the rows behind it.
    fn read(row: &rusqlite::Row) -> rusqlite::Result<Self> {
        let payload = row.get::<_, Vec<u8>>(4).ok();
        Ok(Self {
            sequence: row.get(0)?,
            since_unix_ns: row.get(1).unwrap_or(0),
            was_sent: row.get(2).unwrap_or(true),
            progress: row.get(5).unwrap_or_default(),
            payload: payload.filter(|payload| row.get(3) == Ok(checksum(payload))),
        })
    }
}

pub(crate) struct Store {
    connection: Connection,
    path: PathBuf,
    totals: Totals,
    limit_bytes: u64,
    /// Dropped last, so the file is closed before another process may open it.
    _lock: std::fs::File,
}

impl Store {
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// Queues or counts each arrival that is not a repeat. Returns the verdicts that this led to.
    pub fn admit(
        &mut self,
        arrivals: &[Arrival],
        now_unix_ns: i64,
    ) -> rusqlite::Result<Vec<Verdict>> {
        let limit_bytes = self.limit_bytes;
        self.write(|transaction, totals| {
            let mut verdicts = Vec::new();
            let mut see = transaction
                .prepare_cached("INSERT OR IGNORE INTO seen (id, at_unix_ns) VALUES (?, ?)")?;
            for arrival in arrivals {
                if arrival.id.is_some() && see.execute(params![arrival.id, now_unix_ns])? == 0 {
                    continue;
                }
                match &arrival.payload {
                    Ok(payload) => {
                        insert(transaction, totals, arrival.since_unix_ns, payload).map(drop)?
                    }
                    Err(verdict) => verdicts.push(verdict.clone()),
                }
            }
            while totals.queued_bytes > limit_bytes {
                let oldest =
                    transaction
                        .query_row("SELECT min(sequence) FROM queue", [], |row| row.get(0))?;
                delete(transaction, totals, oldest)?;
                verdicts.push(Verdict::Expired(QUEUE_FULL.to_owned()));
            }
            forget_old_ids(transaction, now_unix_ns, arrivals.len())?;
            verdicts.iter().for_each(|verdict| totals.count(verdict));
            Ok(verdicts)
        })
    }

    /// The first `limit` rows after the one numbered `after`.
    pub fn oldest(&mut self, after: i64, limit: usize) -> rusqlite::Result<Vec<Row>> {
        rows_after(&self.connection, after, limit)
    }

    /// What the first row's age is measured from, if there is one and it can be read.
    pub fn oldest_since_unix_ns(&self) -> Option<i64> {
        let query = "SELECT since_unix_ns FROM queue ORDER BY sequence LIMIT 1";
        self.connection.prepare_cached(query).ok()?.query_row([], |row| row.get(0)).ok()
    }

    /// How many rows a file has, and the first `limit`. It takes no lock and changes nothing.
    pub fn peek(path: &Path, limit: usize) -> rusqlite::Result<(u64, Vec<Row>)> {
        let connection =
            Connection::open_with_flags(path, rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        let count: i64 =
            connection.query_row("SELECT count(*) FROM queue", [], |row| row.get(0))?;
        Ok((count as u64, rows_after(&connection, 0, limit)?))
    }

    /// Withholds every row, and returns how many.
    pub fn purge(&mut self) -> rusqlite::Result<u64> {
        self.write(|transaction, totals| {
            let count = transaction.execute("DELETE FROM queue", [])? as u64;
            (totals.queued, totals.queued_bytes, totals.withheld) = (0, 0, totals.withheld + count);
            Ok(count)
        })
    }

    /// Notes that these rows are about to be sent.
    pub fn count_attempt(&mut self, sequences: &[i64]) -> rusqlite::Result<()> {
        self.write(|transaction, totals| {
            let mut update = transaction.prepare_cached(
                "UPDATE queue SET was_sent = 1 WHERE sequence = ? AND NOT was_sent",
            )?;
            for sequence in sequences {
                update.execute([sequence])?;
            }
            totals.attempted += sequences.len() as u64;
            totals.in_doubt = true;
            Ok(())
        })
    }

    /// Notes that the last request is over, and how far it brought a row that needs another.
    pub fn end_attempt(&mut self, progress: Option<&(i64, String)>) -> rusqlite::Result<()> {
        self.write(|transaction, totals| {
            totals.in_doubt = false;
            progress.map_or(Ok(()), |(sequence, progress)| {
                set_state(transaction, *sequence, false, progress)
            })
        })
    }

    /// Removes rows and counts their verdicts. A row pushed out meanwhile was counted then.
    pub fn settle(&mut self, verdicts: &[(i64, Verdict)]) -> rusqlite::Result<Vec<Verdict>> {
        self.write(|transaction, totals| {
            let mut counted = Vec::new();
            totals.in_doubt = false;
            for (sequence, verdict) in verdicts {
                if delete(transaction, totals, *sequence)? {
                    totals.count(verdict);
                    counted.push(verdict.clone());
                }
            }
            Ok(counted)
        })
    }

    /// Applies `change` and its effect on the totals together, or neither.
    fn write<T>(
        &mut self,
        change: impl Fn(&Transaction, &mut Totals) -> rusqlite::Result<T>,
    ) -> rusqlite::Result<T> {
        let attempt = |store: &mut Self| {
            let mut totals = store.totals;
            let transaction =
                store.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let done = change(&transaction, &mut totals)?;
            let counts = [
                totals.attempted,
                totals.delivered,
                totals.refused,
                totals.expired,
                totals.withheld,
                totals.in_doubt.into(),
            ];
            transaction.execute(
                "UPDATE counts SET attempted = ?, delivered = ?, refused = ?, expired = ?, withheld = ?, in_doubt = ?",
                counts.map(|count| count as i64),
            )?;
            transaction.commit()?;
            store.totals = totals;
            Ok(done)
        };
        attempt(self).or_else(|error| {
            // On a full disk, a checkpoint lets the log be written over from its start.
            self.connection.execute_batch("PRAGMA wal_checkpoint(RESTART)").map_err(|_| error)?;
            attempt(self)
        })
    }
}

/// Whether the file itself is damaged, as opposed to the disk being full or busy.
pub(crate) fn is_corrupt(error: &rusqlite::Error) -> bool {
    matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
}

fn rows_after(connection: &Connection, after: i64, limit: usize) -> rusqlite::Result<Vec<Row>> {
    let query =
        format!("SELECT {ROW_COLUMNS} FROM queue WHERE sequence > ? ORDER BY sequence LIMIT ?");
    connection.prepare_cached(&query)?.query_map([after, limit as i64], Row::read)?.collect()
}

fn checksum(payload: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(payload);
    crc.sum()
}

/// Returns the new row's number.
fn insert(
    transaction: &Transaction,
    totals: &mut Totals,
    since_unix_ns: i64,
    payload: &[u8],
) -> rusqlite::Result<i64> {
    let sequence = transaction
        .prepare_cached("INSERT INTO queue (since_unix_ns, checksum, payload) VALUES (?, ?, ?)")?
        .insert(params![since_unix_ns, checksum(payload), payload])?;
    totals.queued += 1;
    totals.queued_bytes += payload.len() as u64 + ROW_BYTES;
    Ok(sequence)
}

fn set_state(
    transaction: &Transaction,
    sequence: i64,
    was_sent: bool,
    progress: &str,
) -> rusqlite::Result<()> {
    let mut update = transaction
        .prepare_cached("UPDATE queue SET was_sent = ?, progress = ? WHERE sequence = ?")?;
    update.execute(params![was_sent, progress, sequence]).map(drop)
}

/// Returns whether the row was there.
fn delete(transaction: &Transaction, totals: &mut Totals, sequence: i64) -> rusqlite::Result<bool> {
    let mut statement = transaction
        .prepare_cached("DELETE FROM queue WHERE sequence = ? RETURNING length(payload)")?;
    let Some(bytes) =
        statement.query_map([sequence], |row| row.get::<_, u32>(0))?.next().transpose()?
    else {
        return Ok(false);
    };
    totals.queued = totals.queued.saturating_sub(1);
    totals.queued_bytes = totals.queued_bytes.saturating_sub(u64::from(bytes) + ROW_BYTES);
    Ok(true)
}

/// Looks at twice as many ids as have just come, so the work is small and the table shrinks.
fn forget_old_ids(
    transaction: &Transaction,
    now_unix_ns: i64,
    arrived: usize,
) -> rusqlite::Result<usize> {
    transaction
        .prepare_cached(
            "DELETE FROM seen WHERE at_unix_ns NOT BETWEEN ?1 AND ?2 AND sequence IN (
                SELECT sequence FROM seen WHERE sequence <= (SELECT max(sequence) FROM seen) - ?3
                ORDER BY sequence LIMIT ?4)",
        )?
        .execute([
            now_unix_ns.saturating_sub(SEEN_FOR_NS),
            now_unix_ns,
            SEEN_AT_LEAST,
            2 * arrived as i64,
        ])
}

#[cfg(test)]
mod tests;
