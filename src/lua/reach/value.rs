//! What the analysis knows of a value.

/// Each of these includes nil and the booleans, which can be neither called, indexed nor sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Value {
    /// Only nil or a boolean.
    #[default]
    Nothing,
    /// By its position among the program's strings.
    Text(u32),
    Integer(i32),
    /// An element of the table of keys.
    Key,
    /// Anything through which no unseen command can run, and the table of keys cannot change.
    Data,
    /// The table of keys, which therefore is as it was given.
    Keys,
    /// The `redis` table.
    Redis,
    /// `redis.call` or `redis.pcall`.
    Command,
    /// `math` or `cjson`, some of whose functions leave state behind.
    Library,
    /// A closure of one of the program's functions.
    Function(u32),
    Protect,
    Unpack,
    /// `pairs` or `ipairs`.
    Pairs,
    /// `next`, or what `ipairs` gives in its place.
    Next,
    /// One of several things that must not be confused. Using it ends the analysis.
    Unknown,
}

impl Value {
    pub fn of_global(name: &[u8]) -> Self {
        const HARMLESS: &str = "ARGV _VERSION assert bit cmsgpack error getmetatable os rawequal \
            rawget rawset select setmetatable string struct table tonumber tostring type xpcall";
        match name {
            b"KEYS" => Self::Keys,
            b"redis" | b"server" => Self::Redis,
            b"math" | b"cjson" => Self::Library,
            b"pcall" => Self::Protect,
            b"unpack" => Self::Unpack,
            b"pairs" | b"ipairs" => Self::Pairs,
            b"next" => Self::Next,
            _ if HARMLESS.split(' ').any(|harmless| harmless.as_bytes() == name) => Self::Data,
            _ => Self::Unknown,
        }
    }

    pub fn of_number(number: f64) -> Self {
        if f64::from(number as i32) == number { Self::Integer(number as i32) } else { Self::Data }
    }

    /// Whether it can be taken for [`Value::Data`].
    pub fn is_plain(self) -> bool {
        use Value::*;
        !matches!(self, Keys | Redis | Command | Library | Function(_) | Unknown)
    }

    /// Makes it stand for `other` too, and says whether that changed it.
    pub fn widen(&mut self, other: Self) -> bool {
        let wide = match (*self, other) {
            (one, Self::Nothing) | (Self::Nothing, one) => one,
            _ if *self == other => other,
            _ if self.is_plain() && other.is_plain() => Self::Data,
            _ => Self::Unknown,
        };
        std::mem::replace(self, wide) != wide
    }
}

/// Arguments or results. The real list may end at any position.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Values {
    pub first: Vec<Value>,
    /// Stands for each of the later ones.
    pub rest: Value,
}

impl Values {
    pub fn of(first: &[Value]) -> Self {
        Self { first: first.into(), rest: Value::Nothing }
    }

    pub fn repeating(rest: Value) -> Self {
        Self { first: Vec::new(), rest }
    }

    pub fn at(&self, position: usize) -> Value {
        self.first.get(position).copied().unwrap_or(self.rest)
    }

    pub fn skip(&self, count: usize) -> Self {
        Self { first: self.first.get(count..).unwrap_or_default().into(), rest: self.rest }
    }

    pub fn iter(&self) -> impl Iterator<Item = Value> {
        self.first.iter().copied().chain([self.rest])
    }

    /// Like [`Value::widen`], at each position.
    pub fn widen(&mut self, other: &Self) -> bool {
        self.first.resize(self.first.len().max(other.first.len()), self.rest);
        let mut changed = self.rest.widen(other.rest);
        for (position, value) in self.first.iter_mut().enumerate() {
            changed |= value.widen(other.at(position));
        }
        changed
    }
}
