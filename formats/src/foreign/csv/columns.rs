//! What the columns of a table mean.

#[derive(Clone, Copy, PartialEq)]
pub enum Column {
    Address,
    Page,
    Kind,
    Size,
    Process,
    Thread,
    /// `descending` and `alternates` of an access.
    Order,
    /// Common in traces, and of no use here.
    Unused,
    Unknown,
}

impl Column {
    /// Letter case, punctuation and a remark in brackets do not count.
    pub fn named(name: &[u8]) -> Self {
        let name = name.split(|byte| b"([".contains(byte)).next().unwrap_or_default();
        let mut name = name.to_ascii_lowercase();
        name.retain(u8::is_ascii_alphanumeric);
        match str::from_utf8(&name).unwrap_or_default() {
            "address" | "addresses" | "addr" | "vaddr" | "va" | "virtualaddress" | "virtaddr"
            | "memoryaddress" | "memaddr" | "logicaladdress" | "hexaddress" => Self::Address,
            "page" | "pages" | "pagenumber" | "pagenum" | "pageno" | "pageid" | "vpn" | "block"
            | "blocknumber" | "lbn" | "objid" | "objectid" => Self::Page,
            "op" | "operation" | "kind" | "type" | "rw" | "readwrite" | "access" | "accesstype"
            | "mode" | "label" | "write" | "iswrite" | "dirty" => Self::Kind,
            "size" | "bytes" | "length" | "len" | "accesssize" => Self::Size,
            "process" | "pid" | "processid" | "asid" => Self::Process,
            "thread" | "tid" | "threadid" => Self::Thread,
            "pageorder" => Self::Order,
            "" | "time" | "timestamp" | "ts" | "cycle" | "index" | "seq" | "step" | "ip" | "pc" => {
                Self::Unused
            }
            _ => Self::Unknown,
        }
    }
}
