//! A stand-in for TiDB on loopback. It speaks just enough of MySQL's protocol, without TLS, to serve one table.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

/// The table has the ids from 1 to this.
pub(super) const ROWS: i64 = 900;

pub(super) enum Reply {
    Done,
    Error(u16),
    /// Rows, and the error that follows them instead of their end.
    Rows(Vec<Vec<String>>, Option<u16>),
}

pub(super) fn row(cells: &[&str]) -> Reply {
    Reply::Rows(vec![cells.iter().map(|cell| (*cell).to_owned()).collect()], None)
}

/// May answer a statement in place of the usual reply, which it is given.
type Script = dyn FnMut(&str, Reply) -> Reply + Send;

pub(super) struct Double {
    port: u16,
    /// The statements of each connection.
    pub(super) sessions: Arc<Mutex<Vec<Vec<String>>>>,
}

impl Double {
    /// With a `plugin`, it asks for that kind of authentication, and logs what it gets.
    pub(super) fn start(
        plugin: Option<&'static str>,
        script: impl FnMut(&str, Reply) -> Reply + Send + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let double = Self { port: listener.local_addr().unwrap().port(), sessions: Arc::default() };
        let (sessions, script) = (Arc::clone(&double.sessions), Arc::new(Mutex::new(script)));
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (sessions, script) = (Arc::clone(&sessions), Arc::clone(&script));
                std::thread::spawn(move || {
                    Connection { stream, sequence: 0 }.serve(plugin, &sessions, &*script)
                });
            }
        });
        double
    }

    pub(super) fn url(&self) -> String {
        format!("mysql://reader@127.0.0.1:{}/shop/t?defaults-file=login.cnf", self.port)
    }

    pub(super) fn statements(&self) -> Vec<String> {
        self.sessions.lock().unwrap().concat()
    }
}

fn usual_reply(statement: &str) -> Reply {
    let has = |text: &str| statement.contains(text);
    if has("READ ONLY") {
        Reply::Error(1235)
    } else if statement.starts_with("SET") {
        Reply::Done
    } else if has("VERSION()") {
        row(&["8.0.11-TiDB-v8.5.0", "2025-03-01 10:00:00.250000"])
    } else if has("SHOW FULL") {
        row(&["id", "bigint", "", "NO"])
    } else if has("SHOW INDEX") {
        row(&["t", "0", "PRIMARY", "1", "id"])
    } else if has("SHOW CREATE") {
        row(&["t", "CREATE TABLE `t` (`id` bigint, PRIMARY KEY (`id`) /*T![clustered_index] CLUSTERED */)"])
    } else if has("PARTITIONS") {
        row(&["", &ROWS.to_string()])
    } else if has("MIN(") {
        row(&["1", &ROWS.to_string()])
    } else {
        // The numbers are the ends of a range, and perhaps a key to go on after.
        let numbers: Vec<i64> = statement.split([' ', ')']).filter_map(|word| word.parse().ok()).collect();
        let first = numbers[0].max(numbers.get(2).map_or(1, |after| after + 1));
        let width = statement.split(" FROM ").next().unwrap().split(',').count();
        Reply::Rows((first..=numbers[1].min(ROWS)).map(|id| vec![id.to_string(); width]).collect(), None)
    }
}

struct Connection {
    stream: TcpStream,
    sequence: u8,
}

impl Connection {
    fn serve(
        mut self,
        plugin: Option<&str>,
        sessions: &Mutex<Vec<Vec<String>>>,
        script: &Mutex<Script>,
    ) -> io::Result<()> {
        let session = {
            let mut sessions = sessions.lock().unwrap();
            sessions.push(Vec::new());
            sessions.len() - 1
        };
        let log = |text: &[u8]| sessions.lock().unwrap()[session].push(String::from_utf8_lossy(text).into());
        self.stream.set_nodelay(true)?;
        // Protocol 10, with the capabilities of 4.1 and authentication plugins.
        self.send(b"\x0a8.0.11\0\x01\0\0\0saltsalt\0\x0d\xa2\x2e\x02\0\x08\0\x15\0\0\0\0\0\0\0\0\0\0saltsaltsalt\0mysql_native_password\0")?;
        self.receive()?;
        if let Some(plugin) = plugin {
            self.send(&[b"\xfe", plugin.as_bytes(), b"\0saltsaltsaltsaltsalt\0"].concat())?;
            log(&self.receive()?);
        }
        self.reply(Reply::Done)?;
        loop {
            let reply = match &self.receive()?[..] {
                [3, statement @ ..] => {
                    log(statement);
                    let statement = str::from_utf8(statement).unwrap();
                    script.lock().unwrap()(statement, usual_reply(statement))
                }
                _ => Reply::Done,
            };
            self.reply(reply)?;
        }
    }

    fn reply(&mut self, reply: Reply) -> io::Result<()> {
        const END: &[u8] = b"\xfe\0\0\x02\0";
        match reply {
            Reply::Done => self.send(b"\0\0\0\x02\0\0\0"),
            Reply::Error(code) => {
                self.send(&[b"\xff", &code.to_le_bytes()[..], b"#HY000as scripted"].concat())
            }
            Reply::Rows(rows, error) => {
                let width = rows.first().map_or(1, Vec::len);
                self.send(&[width as u8])?;
                (0..width).try_for_each(|_| {
                    self.send(b"\x03def\0\0\0\x01c\x01c\x0c\x2e\0\xff\0\0\0\xfd\0\0\0\0\0")
                })?;
                self.send(END)?;
                for row in rows {
                    self.send(
                        &row.iter()
                            .flat_map(|cell| [&[cell.len() as u8], cell.as_bytes()].concat())
                            .collect::<Vec<_>>(),
                    )?;
                }
                match error {
                    Some(code) => self.reply(Reply::Error(code)),
                    None => self.send(END),
                }
            }
        }
    }

    fn send(&mut self, payload: &[u8]) -> io::Result<()> {
        let header = payload.len() as u32 | u32::from(self.sequence) << 24;
        self.sequence = self.sequence.wrapping_add(1);
        self.stream.write_all(&[&header.to_le_bytes(), payload].concat())
    }

    fn receive(&mut self) -> io::Result<Vec<u8>> {
        let mut header = [0; 4];
        self.stream.read_exact(&mut header)?;
        self.sequence = header[3].wrapping_add(1);
        let mut payload = vec![0; (u32::from_le_bytes(header) & 0xff_ffff) as usize];
        self.stream.read_exact(&mut payload).map(|()| payload)
    }
}
