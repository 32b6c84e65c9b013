//! A tracee's memory, whatever its protection.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use super::tid::Tid;

/// It outlives the thread through which it was opened.
pub struct Memory(Option<File>);

impl Memory {
    pub fn open(tid: Tid) -> Self {
        Self(File::options().read(true).write(true).open(format!("/proc/{tid}/mem")).ok())
    }

    /// Whether the process has died, or has made itself undumpable to an ordinary user.
    pub fn is_closed(&self) -> bool {
        self.0.is_none()
    }

    /// As much of `length` bytes as can be read.
    pub fn read(&self, address: u64, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        let read =
            self.0.as_ref().and_then(|file| file.read_at(&mut bytes, address).ok()).unwrap_or(0);
        bytes.truncate(read);
        bytes
    }

    /// Zeros stand for what cannot be read.
    pub fn words<const N: usize>(&self, address: u64) -> [u64; N] {
        let bytes = self.read(address, 8 * N);
        let words = bytes.as_chunks().0;
        std::array::from_fn(|at| words.get(at).map_or(0, |&word| u64::from_le_bytes(word)))
    }

    pub fn word(&self, address: u64) -> u64 {
        self.words::<1>(address)[0]
    }

    /// The C string at `address`, without its end, or its first `limit` bytes or so.
    pub fn string(&self, address: u64, limit: usize) -> Vec<u8> {
        let mut text = Vec::new();
        while text.len() < limit {
            let more = self.read(address.wrapping_add(text.len() as u64), 256);
            let length = more.iter().take_while(|&&byte| byte != 0).count();
            text.extend_from_slice(&more[..length]);
            if length < 256 {
                break;
            }
        }
        text
    }

    pub fn write(&self, address: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.as_ref().ok_or(io::ErrorKind::PermissionDenied)?.write_all_at(bytes, address)
    }
}
