//! The format of Lua 5.1's instructions.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Op {
    Move,
    LoadConstant,
    LoadBool,
    LoadNil,
    GetUpvalue,
    GetGlobal,
    GetTable,
    SetGlobal,
    SetUpvalue,
    SetTable,
    NewTable,
    Method,
    Arithmetic,
    Negate,
    Not,
    Length,
    Concat,
    Jump,
    /// A comparison or a test, which may skip the jump that follows.
    Condition,
    TestSet,
    Call,
    TailCall,
    Return,
    ForLoop,
    ForPrepare,
    Iterate,
    SetList,
    Close,
    Closure,
    Vararg,
}

/// An operand from this value up names a constant, not a register.
pub const FIRST_CONSTANT: usize = 256;

#[derive(Clone, Copy)]
pub struct Instruction(pub u32);

impl Instruction {
    pub fn op(self) -> Option<Op> {
        use Op::*;
        #[rustfmt::skip]
        const BY_CODE: [Op; 38] = [
            Move, LoadConstant, LoadBool, LoadNil, GetUpvalue, GetGlobal, GetTable, SetGlobal,
            SetUpvalue, SetTable, NewTable, Method, Arithmetic, Arithmetic, Arithmetic, Arithmetic,
            Arithmetic, Arithmetic, Negate, Not, Length, Concat, Jump, Condition, Condition,
            Condition, Condition, TestSet, Call, TailCall, Return, ForLoop, ForPrepare, Iterate,
            SetList, Close, Closure, Vararg,
        ];
        BY_CODE.get(self.0 as usize & 63).copied()
    }

    pub fn a(self) -> usize {
        (self.0 >> 6 & 255) as usize
    }

    pub fn b(self) -> usize {
        (self.0 >> 23) as usize
    }

    pub fn c(self) -> usize {
        (self.0 >> 14 & 511) as usize
    }

    /// B and C as one operand.
    pub fn wide(self) -> usize {
        (self.0 >> 14) as usize
    }

    /// Where a jump leads, given the position of the instruction after it.
    pub fn target(self, next: usize) -> usize {
        next + self.wide() - ((1 << 17) - 1)
    }

    /// Whether the next word is an operand of this instruction.
    pub fn is_extended(self) -> bool {
        self.op() == Some(Op::SetList) && self.c() == 0
    }
}
