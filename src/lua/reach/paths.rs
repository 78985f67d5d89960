//! Following the registers of one function along every path.

use std::collections::{BTreeMap, BTreeSet};

use super::Argument;
use super::flow::Analysis;
use super::instruction::{FIRST_CONSTANT, Instruction, Op};
use super::program::Function;
use super::value::{Value, Values};

#[derive(Clone, Copy, Default)]
struct Register {
    value: Value,
    is_captured: bool,
}

/// One path through a function.
struct Frame<'a> {
    id: usize,
    function: &'a Function,
    next: usize,
    registers: Vec<Register>,
    /// Results of unknown number, from some register on, for the next instruction.
    open: (usize, Values),
}

/// The places that jumps lead to, each with its registers, and those that need another visit.
#[derive(Default)]
struct Targets {
    registers: BTreeMap<usize, Vec<Register>>,
    pending: BTreeSet<usize>,
}

impl Targets {
    fn reach(&mut self, target: usize, registers: &[Register]) {
        let mut changed = !self.registers.contains_key(&target);
        let known = self.registers.entry(target).or_insert_with(|| registers.into());
        for (known, new) in known.iter_mut().zip(registers) {
            changed |= known.value.widen(new.value) | (new.is_captured & !known.is_captured);
            known.is_captured |= new.is_captured;
        }
        self.pending.extend(changed.then_some(target));
    }
}

impl Analysis<'_> {
    /// Follows every path through a function once more.
    pub fn run(&mut self, id: usize) -> Option<()> {
        let (function, arguments) = (&self.program.functions[id], self.uses[&id].arguments.clone());
        let mut registers = vec![Register::default(); function.registers];
        (0..function.parameters).for_each(|at| registers[at].value = arguments.at(at));
        if function.has_arg_table {
            registers[function.parameters].value =
                self.escape_all(&arguments.skip(function.parameters))?;
        }
        let mut targets = Targets::default();
        targets.reach(0, &registers);
        while let Some(next) = targets.pending.pop_first() {
            self.program.spend(8 + function.registers + arguments.first.len())?;
            let registers = targets.registers[&next].clone();
            let mut frame = Frame { id, function, next, registers, open: Default::default() };
            while self.step(&mut frame, &mut targets)? {}
        }
        Some(())
    }

    /// Runs one instruction, and says whether the path goes straight on.
    fn step(&mut self, frame: &mut Frame, targets: &mut Targets) -> Option<bool> {
        self.program.spend(1)?;
        let (function, instruction) = (frame.function, *frame.function.code.get(frame.next)?);
        frame.next += 1 + usize::from(instruction.is_extended());
        let (a, b, c) = (instruction.a(), instruction.b(), instruction.c());
        let value = match instruction.op()? {
            Op::Move => self.get(frame, b),
            Op::LoadConstant => function.constants[instruction.wide()],
            Op::LoadBool => {
                frame.next += usize::from(c != 0);
                Value::Nothing
            }
            Op::Not => Value::Nothing,
            Op::NewTable => Value::Data,
            Op::GetUpvalue => self.cells[function.upvalues[b]],
            Op::GetGlobal => match self.program.argument(function.constants[instruction.wide()]) {
                Argument::Text(name) => Value::of_global(name),
                _ => Value::Unknown,
            },
            Op::GetTable => self.index(self.get(frame, b), self.get(frame, c))?,
            Op::Method => {
                let (object, name) = (self.get(frame, b), self.get(frame, c));
                self.set(frame, a + 1, object);
                self.index(object, name)?
            }
            Op::Arithmetic => {
                self.escape(self.get(frame, b)).and(self.escape(self.get(frame, c)))?
            }
            Op::Length if self.get(frame, b) == Value::Keys => Value::Data,
            Op::Length | Op::Negate => self.escape(self.get(frame, b))?,
            Op::Concat => self.escape_all(&self.list(frame, b, Some(c + 1 - b)))?,
            Op::Closure => {
                // A function that calls itself captures the register that it goes to.
                let child = function.children[instruction.wide()];
                self.set(frame, a, Value::Function(child as u32));
                self.capture(frame, child);
                return Some(true);
            }
            Op::Jump | Op::Condition | Op::TestSet | Op::ForPrepare | Op::ForLoop | Op::Iterate => {
                return self.branch(frame, instruction, targets).map(|()| false);
            }
            Op::Return => return self.leave(frame, instruction).map(|()| false),
            _ => return self.perform(frame, instruction).map(|()| true),
        };
        self.set(frame, a, value);
        Some(true)
    }

    /// The instructions that go straight on, and do more than give one register a value.
    fn perform(&mut self, frame: &mut Frame, instruction: Instruction) -> Option<()> {
        let (a, b, c) = (instruction.a(), instruction.b(), instruction.c());
        match instruction.op()? {
            Op::LoadNil => self.spread(frame, a, Some(b + 1 - a), Values::default()),
            Op::SetUpvalue => self.share(frame.function.upvalues[b], self.get(frame, a)),
            Op::SetTable => {
                _ = self.escape_all(&Values::of(&[a, b, c].map(|at| self.get(frame, at))))?
            }
            Op::SetList => _ = self.escape_all(&self.list(frame, a + 1, (b != 0).then_some(b)))?,
            Op::Close => frame.registers[a..].fill(Register::default()),
            op @ (Op::Call | Op::TailCall) => {
                let arguments = self.list(frame, a + 1, b.checked_sub(1));
                let results = self.call((frame.id, frame.next), self.get(frame, a), arguments)?;
                self.program.spend(results.first.len())?;
                self.spread(frame, a, c.checked_sub(1).filter(|_| op == Op::Call), results);
            }
            Op::Vararg => {
                let values = self.uses[&frame.id].arguments.skip(frame.function.parameters);
                self.program.spend(values.first.len())?;
                self.spread(frame, a, b.checked_sub(1), values);
            }
            _ => return None,
        }
        Some(())
    }

    fn branch(
        &mut self,
        frame: &mut Frame,
        step: Instruction,
        targets: &mut Targets,
    ) -> Option<()> {
        let (op, a, next) = (step.op()?, step.a(), frame.next);
        match op {
            Op::ForPrepare => self.spread(frame, a, Some(3), Values::repeating(Value::Data)),
            Op::ForLoop => {
                targets.reach(next, &frame.registers);
                self.set(frame, a + 3, Value::Data);
            }
            Op::Iterate => {
                let state = self.list(frame, a + 1, Some(2));
                let results = self.call((frame.id, frame.next), self.get(frame, a), state)?;
                self.set(frame, a + 2, results.at(0));
                self.spread(frame, a + 3, Some(step.c()), results);
            }
            _ => {}
        }
        let target = match op {
            Op::Jump | Op::ForPrepare | Op::ForLoop => step.target(next),
            _ => {
                targets.reach(next + 1, &frame.registers);
                next
            }
        };
        if op == Op::TestSet {
            // `and` passes its left side on only if that is false.
            self.set(
                frame,
                a,
                if step.c() == 0 { Value::Nothing } else { self.get(frame, step.b()) },
            );
        }
        self.uses.get_mut(&frame.id)?.has_loop |= target < next;
        targets.reach(target, &frame.registers);
        Some(())
    }

    fn leave(&mut self, frame: &Frame, instruction: Instruction) -> Option<()> {
        let results = self.list(frame, instruction.a(), instruction.b().checked_sub(1));
        let known = self.uses.get_mut(&frame.id)?;
        self.program.spend(known.results.first.len() + results.first.len())?;
        self.has_learnt |= known.results.widen(&results);
        if known.has_escaped { self.escape_all(&results).map(drop) } else { Some(()) }
    }

    /// The words after a closure's instruction name what it captures.
    fn capture(&mut self, frame: &mut Frame, child: usize) {
        let count = self.program.functions[child].upvalues.len();
        for capture in &frame.function.code[frame.next..][..count] {
            if capture.op() == Some(Op::Move) {
                frame.registers[capture.b()].is_captured = true;
                self.set(frame, capture.b(), frame.registers[capture.b()].value);
            }
        }
        frame.next += count;
    }

    fn get(&self, frame: &Frame, operand: usize) -> Value {
        if let Some(constant) = operand.checked_sub(FIRST_CONSTANT) {
            return frame.function.constants[constant];
        }
        let Register { mut value, is_captured } = frame.registers[operand];
        if is_captured {
            value.widen(self.cells[frame.function.first_cell + operand]);
        }
        value
    }

    fn set(&mut self, frame: &mut Frame, register: usize, value: Value) {
        frame.registers[register].value = value;
        if frame.registers[register].is_captured {
            self.share(frame.function.first_cell + register, value);
        }
    }

    fn share(&mut self, cell: usize, value: Value) {
        self.has_learnt |= self.cells[cell].widen(value);
    }

    /// Some registers. Without a count, they run on into the open results.
    fn list(&self, frame: &Frame, first: usize, count: Option<usize>) -> Values {
        let end = count.map_or(frame.open.0, |count| first + count);
        let mut values = if count.is_some() { Values::default() } else { frame.open.1.clone() };
        values.first.splice(..0, (first..end).map(|register| self.get(frame, register)));
        values
    }

    fn spread(&mut self, frame: &mut Frame, first: usize, count: Option<usize>, values: Values) {
        match count {
            Some(count) => (0..count).for_each(|at| self.set(frame, first + at, values.at(at))),
            None => frame.open = (first, values),
        }
    }
}
