//! Reading live closures, and all that they refer to, into one program.

use std::cell::Cell;
use std::ffi::c_void;

use foldhash::HashMap;

use super::instruction::{Instruction, Op};
use super::value::Value;
use crate::lua::vm::{Kind, Reference, TOP, Vm};

/// These two bound the time that one source can take: a few tens of milliseconds.
const MAX_BYTECODE_BYTES: usize = 2 << 20;
const MAX_STEPS: usize = 4_000_000;
/// How long a chain of closures may be, each captured by the one before.
const MAX_DEPTH: usize = 100;
const HEADER_BYTES: usize = 12;

/// The functions of `math` and `cjson` whose effect outlasts a script.
const SETTERS: &str = "randomseed encode_sparse_array encode_max_depth decode_max_depth \
    encode_number_precision encode_keep_buffer encode_invalid_numbers decode_invalid_numbers \
    decode_array_with_array_mt";

#[derive(Default)]
pub(super) struct Function {
    pub code: Vec<Instruction>,
    pub constants: Vec<Value>,
    pub children: Vec<usize>,
    pub parameters: usize,
    /// It gets its further arguments in a table, as the local `arg`.
    pub has_arg_table: bool,
    pub registers: usize,
    /// Its registers have a cell each, from this one on, for the closures that capture them.
    pub first_cell: usize,
    /// The cell of each upvalue.
    pub upvalues: Vec<usize>,
}

#[derive(Default)]
pub struct Program {
    pub(super) functions: Vec<Function>,
    pub(super) strings: Vec<Vec<u8>>,
    /// The variables that closures share. One that exists already has its present value.
    pub(super) cells: Vec<Option<Value>>,
    /// The function of each closure that was given.
    pub(super) entries: Vec<usize>,
    /// What is left of [`MAX_STEPS`], for all the entries together.
    steps: Cell<usize>,
    keeps_state: bool,
    read_bytes: usize,
    by_address: HashMap<*const c_void, usize>,
}

impl Program {
    /// `None` if there is too much code.
    pub fn read<'a>(vm: Vm, closures: impl IntoIterator<Item = &'a Reference>) -> Option<Self> {
        let mut program = Self { steps: Cell::new(MAX_STEPS), ..Self::default() };
        for closure in closures {
            let top = vm.top();
            vm.push_kept(closure);
            let entry = program.read_closure(vm, 0);
            vm.truncate(top);
            program.entries.push(entry?);
        }
        Some(program)
    }

    /// Whether one call may leave something for the next to see: in a captured variable or table,
    /// or in a library. A setter whose name is computed is missed here, but leaves no summary.
    pub fn keeps_state(&self) -> bool {
        self.keeps_state
    }

    /// Fails once the analysis has taken too long.
    pub(super) fn spend(&self, steps: usize) -> Option<()> {
        self.steps.set(self.steps.get().saturating_sub(steps));
        (self.steps.get() > 0).then_some(())
    }

    /// Reads the function on top of the stack.
    fn read_closure(&mut self, vm: Vm, depth: usize) -> Option<usize> {
        if let Some(&known) = self.by_address.get(&vm.address(TOP)) {
            return Some(known);
        }
        let room = MAX_BYTECODE_BYTES - self.read_bytes;
        let bytecode = vm.dump(room).filter(|_| depth < MAX_DEPTH && vm.reserve(1).is_ok())?;
        self.read_bytes += bytecode.len();
        let id = self.read_function(&mut Reader(bytecode.get(HEADER_BYTES..)?))?;
        self.by_address.insert(vm.address(TOP), id);
        for position in 0..self.functions[id].upvalues.len() {
            vm.push_upvalue(TOP, position as i32 + 1).then_some(())?;
            let value = match vm.kind(TOP) {
                Kind::Nil | Kind::Boolean => Value::Nothing,
                Kind::Number => Value::of_number(vm.number(TOP)),
                Kind::String => self.text(vm.bytes(TOP)?),
                Kind::Function => Value::Function(self.read_closure(vm, depth + 1)? as u32),
                _ => Value::Unknown,
            };
            vm.pop(1);
            self.keeps_state |= value == Value::Unknown;
            self.functions[id].upvalues[position] = self.cells.len();
            self.cells.push(Some(value));
        }
        self.link(id).map(|()| id)
    }

    /// A long string is the name of nothing, and is not worth a copy.
    fn text(&mut self, text: &[u8]) -> Value {
        const MAX_NAME_BYTES: usize = 128;
        if text.len() > MAX_NAME_BYTES {
            return Value::Data;
        }
        self.keeps_state |= is_setter(text);
        self.strings.push(text.into());
        Value::Text(self.strings.len() as u32 - 1)
    }

    fn read_function(&mut self, reader: &mut Reader) -> Option<usize> {
        // Its source's name, and its first and last lines.
        reader.string().and(reader.array::<8>())?;
        let [upvalues, parameters, vararg_flags, registers] = reader.array()?.map(usize::from);
        let code = reader.list(|reader| reader.word().map(Instruction))?;
        let constants = reader.list(|reader| match reader.array()? {
            [0] => Some(Value::Nothing),
            [1] => reader.array::<1>().map(|_| Value::Nothing),
            [3] => reader.array().map(f64::from_ne_bytes).map(Value::of_number),
            _ => reader.string().map(|text| self.text(text)),
        })?;
        let children = reader.list(|reader| self.read_function(reader))?;
        // The line of each instruction, and the names of its locals and upvalues.
        reader.list(|reader| reader.word().map(drop))?;
        reader.list(|reader| reader.string().and(reader.array::<8>()).map(drop))?;
        reader.list(|reader| reader.string().map(drop))?;

        let first_cell = self.cells.len();
        self.cells.resize(first_cell + registers, None);
        let (upvalues, has_arg_table) = (vec![0; upvalues], vararg_flags & 4 != 0);
        self.functions.push(Function {
            code,
            constants,
            children,
            parameters,
            has_arg_table,
            registers,
            first_cell,
            upvalues,
        });
        Some(self.functions.len() - 1)
    }

    /// Gives the functions inside this one the cells of their upvalues.
    fn link(&mut self, id: usize) -> Option<()> {
        let mut next = 0;
        while let Some(&instruction) = self.functions[id].code.get(next) {
            let function = &self.functions[id];
            next += 1 + usize::from(instruction.is_extended());
            match instruction.op()? {
                Op::SetUpvalue => {
                    self.keeps_state |= self.cells[function.upvalues[instruction.b()]].is_some();
                }
                Op::Closure => {
                    let child = function.children[instruction.wide()];
                    let cell = |capture: &Instruction| match capture.op() {
                        Some(Op::Move) => function.first_cell + capture.b(),
                        _ => function.upvalues[capture.b()],
                    };
                    let captures = &function.code[next..][..self.functions[child].upvalues.len()];
                    self.functions[child].upvalues = captures.iter().map(cell).collect();
                    self.link(child)?;
                }
                _ => {}
            }
        }
        Some(())
    }
}

fn is_setter(name: &[u8]) -> bool {
    name.len() > 9 && SETTERS.split(' ').any(|setter| setter.as_bytes() == name)
}

/// The output of `lua_dump`, which has this machine's sizes and byte order.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn word(&mut self) -> Option<u32> {
        self.array().map(u32::from_ne_bytes)
    }

    /// Its length counts a final zero.
    fn string(&mut self) -> Option<&'a [u8]> {
        let len = usize::from_ne_bytes(self.array()?);
        Some(&self.0.split_off(..len)?[..len.saturating_sub(1)])
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.word()?).map(|_| item(self)).collect()
    }
}
