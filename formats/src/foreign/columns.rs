//! What the columns of a table mean, by the names that a header or the user gives them.

use std::str::FromStr;

use crate::Error;

pub(super) const MAX_COLUMNS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Column {
    Address,
    Page,
    /// An object's id, which may be any text. Each object is a page.
    Object,
    /// A byte's place on a disk or in physical memory, which all processes share.
    Offset,
    /// The volume of a page or an offset, or else the object itself.
    File,
    /// An object's id if nothing else says what is touched, and otherwise the row's number.
    Id,
    Kind,
    /// True for a read, and false for a write.
    IsRead,
    Size,
    Process,
    Thread,
    /// A disk, a host or a tenant, which has pages of its own.
    Volume,
    /// `descending` and `alternates` of an access.
    Order,
    /// Common in traces, and of no use here.
    Unused,
    Unknown,
}

/// Each meaning's names, in lower case and without punctuation.
const NAMES: &[(Column, &str)] = &[
    (
        Column::Address,
        "address addresses addr vaddr va virtualaddress virtaddr virtualaddr memoryaddress \
         memaddr memaddress logicaladdress hexaddress dataaddress dataaddr daddr ea",
    ),
    (
        Column::Page,
        "page pages pagenumber pagenum pageno pageid vpn vpage virtualpage block blocks blockid \
         blocknumber blocknum blockno blkno lbn lba sector",
    ),
    (Column::Object, "key object obj objid objectid item itemid url uri"),
    (Column::Offset, "offset byteoffset iooffset paddr physaddr physicaladdress"),
    (Column::Id, "id"),
    (Column::File, "file fileid filename path inode"),
    (
        Column::Kind,
        "kind op operation opcode optype type iotype reqtype requesttype cmd rw rwbs readwrite \
         access accesstype mode label write iswrite wr store isstore dirty isdirty modify ismodify \
         modified ismodified written",
    ),
    (Column::IsRead, "read isread isload"),
    (
        Column::Size,
        "size bytes length len nbytes sizebytes accesssize iosize reqsize requestsize objsize \
         objectsize keysize valuesize",
    ),
    (Column::Process, "process pid processid proc procid asid"),
    (Column::Thread, "thread tid threadid"),
    (
        Column::Volume,
        "volume volumeid vol volid disk diskid disknumber diskno device deviceid dev lun asu host \
         hostname tenant tenantid namespace",
    ),
    (Column::Order, "pageorder"),
];

/// A name with any of these words in it is of no use, as in `response time` or `next_access`.
const UNUSED_WORDS: &str = "time timestamp ts date datetime cycle cycles tick ticks clock latency \
     duration elapsed index idx seq sequence step row ip pc cpu core value data note notes comment \
     comments remark remarks description symbol function hit miss fault result version ttl next \
     weight level region segment section unnamed";

/// A name with any of these words in it may matter all the same, as in `data size`.
const WEIGHTY_WORDS: &str =
    "page address addr size length bytes write dirty modify ismodify op type pid disk volume";

impl Column {
    /// Letter case, punctuation and a remark in brackets do not count.
    pub fn named(name: &[u8]) -> Self {
        let name = name.split(|byte| b"([".contains(byte)).next().unwrap_or_default();
        let name = String::from_utf8_lossy(name).to_ascii_lowercase();
        let words = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
        let joined: String = words.clone().collect();
        let is_in = |list: &str, word: &str| list.split(' ').any(|known| known == word);
        let is_unused = |word| is_in(UNUSED_WORDS, word) || word.ends_with("time");
        match NAMES.iter().find(|(_, names)| is_in(names, &joined)) {
            Some(&(column, _)) => column,
            None if words.clone().any(|word| is_in(WEIGHTY_WORDS, word)) => Self::Unknown,
            None if joined.is_empty() || words.clone().any(is_unused) => Self::Unused,
            None => Self::Unknown,
        }
    }

    /// The name that a message gives it, and that `--columns` takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Process => "pid",
            _ => {
                let names = NAMES.iter().find(|(column, _)| *column == self);
                names.and_then(|(_, names)| names.split(' ').next()).unwrap_or("-")
            }
        }
    }
}

/// The column that says what is touched.
pub(super) fn place_among(columns: &[Column]) -> Option<usize> {
    let by_preference =
        [Column::Address, Column::Page, Column::Object, Column::Offset, Column::File, Column::Id];
    by_preference.iter().find_map(|place| columns.iter().position(|column| column == place))
}

/// What the columns of a text file hold, in order. It is parsed from the names that a header would
/// give them, with `-` for a column to skip.
///
/// ```
/// use pagetape_formats::open::Options;
///
/// let mut options = Options::default();
/// options.hints.columns = Some("pid,page,-,kind".parse()?);
/// # Ok::<(), pagetape_formats::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Columns {
    // An array, so that `Hints` can be `Copy`.
    columns: [Column; MAX_COLUMNS],
    count: usize,
}

impl Columns {
    pub(super) fn as_slice(&self) -> &[Column] {
        &self.columns[..self.count]
    }
}

impl FromStr for Columns {
    type Err = Error;

    fn from_str(list: &str) -> Result<Self, Error> {
        let mut parsed = Self { columns: [Column::Unused; MAX_COLUMNS], count: 0 };
        for name in list.split(',').map(str::trim) {
            let column = Column::named(name.as_bytes());
            let may_recur = matches!(column, Column::Unused | Column::Volume);
            let problem = if column == Column::Unknown {
                format!("`{name}` is no column's name; {COLUMN_NAMES}")
            } else if !may_recur && parsed.as_slice().contains(&column) {
                format!("two columns give the {}; write - for one", column.name())
            } else if parsed.count == MAX_COLUMNS {
                format!("at most {MAX_COLUMNS} columns can be named")
            } else {
                parsed.columns[parsed.count] = column;
                parsed.count += 1;
                continue;
            };
            return Err(Error::Refused(problem));
        }
        match place_among(parsed.as_slice()) {
            Some(_) => Ok(parsed),
            None => Err(Error::Refused("one column must be address, page, offset or key".into())),
        }
    }
}

pub(super) const COLUMN_NAMES: &str = "the names are address, page, offset, key, kind, size, pid, \
     thread and volume, and - skips a column";
