//! Running a program on what is known of its values, until nothing more is learnt.
//!
//! Registers are followed along every path. A function's arguments and results, and a captured
//! variable, each get one value that covers all their uses. Tables are not followed: whatever goes
//! into one, or to a function that is not the program's, *escapes*, and comes back as `Data`. So
//! only what is harmless in any hands may escape. Returning `None` gives the analysis up.

use std::collections::{BTreeMap, BTreeSet};

use super::program::Program;
use super::value::{Value, Values};
use super::{Argument, Call, Summary};
use crate::lua::vm::TICK_INSTRUCTIONS;

impl Program {
    /// What the closure at `position` can do. It gets its keys either as the global `KEYS`, or as
    /// the first of two arguments.
    pub fn summarize(&self, position: usize, takes_arguments: bool) -> Option<Summary<'_>> {
        let entry = self.entries[position];
        let mut analysis = Analysis::new(self)?;
        let arguments: &[_] = if takes_arguments { &[Value::Keys, Value::Data] } else { &[] };
        analysis.enter(entry, &Values::of(arguments));
        while std::mem::take(&mut analysis.has_learnt) {
            analysis.commands.clear();
            for id in analysis.uses.keys().rev().copied().collect::<Vec<_>>() {
                analysis.run(id)?;
            }
        }
        let call = |values: &Values| Call {
            first: values.first.iter().map(|&value| self.argument(value)).collect(),
            rest: self.argument(values.rest),
        };
        let calls = analysis.commands.iter().map(call).collect();
        Some(Summary { calls, is_bounded: analysis.is_bounded(entry) })
    }

    pub(super) fn argument(&self, value: Value) -> Argument<'_> {
        match value {
            Value::Nothing => Argument::Absent,
            Value::Text(at) => Argument::Text(&self.strings[at as usize]),
            Value::Integer(number) => Argument::Number(number.into()),
            Value::Key => Argument::Key,
            _ => Argument::Other,
        }
    }
}

/// A function, and a position in its code.
type Site = (usize, usize);

/// How a function is used.
#[derive(Default)]
pub struct Use {
    pub arguments: Values,
    pub results: Values,
    pub has_escaped: bool,
    pub has_loop: bool,
    /// The program's functions that it calls, by the position of the call.
    callees: BTreeSet<(usize, usize)>,
}

pub struct Analysis<'a> {
    pub program: &'a Program,
    /// Of the functions that can run.
    pub uses: BTreeMap<usize, Use>,
    pub cells: Vec<Value>,
    commands: Vec<Values>,
    pub has_learnt: bool,
}

impl<'a> Analysis<'a> {
    fn new(program: &'a Program) -> Option<Self> {
        program.spend(program.cells.len() / 8)?;
        let cells = program.cells.iter().map(|cell| cell.unwrap_or_default()).collect();
        Some(Self {
            program,
            uses: BTreeMap::new(),
            cells,
            commands: Vec::new(),
            has_learnt: false,
        })
    }

    fn enter(&mut self, id: usize, arguments: &Values) -> &mut Use {
        self.has_learnt |= !self.uses.contains_key(&id);
        let known = self.uses.entry(id).or_default();
        self.has_learnt |= known.arguments.widen(arguments);
        known
    }

    /// Anything may then call an escaped function, with `Data`, and keep its results.
    pub fn escape(&mut self, value: Value) -> Option<Value> {
        let Value::Function(id) = value else { return value.is_plain().then_some(Value::Data) };
        let known = self.enter(id as usize, &Values::repeating(Value::Data));
        self.has_learnt |= !std::mem::replace(&mut known.has_escaped, true);
        Some(Value::Data)
    }

    pub fn escape_all(&mut self, values: &Values) -> Option<Value> {
        self.program.spend(values.first.len())?;
        values.iter().try_fold(Value::Data, |_, value| self.escape(value))
    }

    pub fn index(&mut self, table: Value, key: Value) -> Option<Value> {
        let name = self.program.argument(key);
        match (table, name) {
            (Value::Nothing, _) => Some(Value::Nothing),
            (Value::Keys, _) => Some(Value::Key),
            (Value::Redis, Argument::Text(b"call" | b"pcall")) => Some(Value::Command),
            (Value::Redis | Value::Library, Argument::Text(_)) => Some(Value::Data),
            (Value::Redis | Value::Library, Argument::Absent) => Some(Value::Nothing),
            _ => self.escape(table).and(self.escape(key)),
        }
    }

    pub fn call(&mut self, site: Site, callee: Value, arguments: Values) -> Option<Values> {
        use Value::*;
        self.program.spend(1 + arguments.first.len())?;
        Some(match (callee, arguments.at(0)) {
            (Nothing, _) | (Unpack | Pairs | Next, Nothing) => Values::default(),
            (Command, _) => {
                self.commands.push(arguments);
                Values::of(&[Data])
            }
            (Function(id), _) => {
                self.uses.get_mut(&site.0)?.callees.insert((site.1, id as usize));
                self.enter(id as usize, &arguments).results.clone()
            }
            (Protect, protected) if protected != Protect => {
                let mut results = self.call(site, protected, arguments.skip(1))?;
                results.widen(&Values::of(&[Data]));
                results.first.insert(0, Nothing);
                results
            }
            (Unpack, Keys) => Values::repeating(Key),
            (Pairs, Keys) => Values::of(&[Next, Keys, Data]),
            (Next, Keys) => Values::of(&[Data, Key]),
            _ => Values::repeating(self.escape(callee).and(self.escape_all(&arguments))?),
        })
    }

    /// Counts instructions as if every branch were taken. Recursion uses up any allowance.
    fn is_bounded(&self, entry: usize) -> bool {
        let (mut pending, mut instructions) = (vec![entry], 0);
        while let Some(id) = pending.pop().filter(|_| instructions < TICK_INSTRUCTIONS as usize) {
            instructions += self.program.functions[id].code.len();
            pending.extend(self.uses[&id].callees.iter().map(|&(_, callee)| callee));
        }
        instructions < TICK_INSTRUCTIONS as usize
            && self.uses.values().all(|known| !known.has_loop && !known.has_escaped)
    }
}
