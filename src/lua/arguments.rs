//! Handing a script its keys and arguments.

use super::vm::{Reference, Shape, TOP, Vm};

/// A table of strings that serves one run after another, for as long as its shape allows.
#[derive(Default)]
pub struct List(Option<(Reference, Shape)>);

impl List {
    /// Pushes a table of `strings`, and says whether it is a new one. The code that gets it must be
    /// unable to keep it.
    #[inline]
    pub fn push<'a>(&mut self, vm: Vm, strings: impl ExactSizeIterator<Item = &'a [u8]>) -> bool {
        if let Some((table, shape)) = self.0.as_ref().filter(|it| it.1.capacity == strings.len()) {
            vm.push_kept(table);
            if vm.shape(TOP) == Some(*shape) {
                fill(vm, strings);
                return false;
            }
            vm.pop(1);
        }
        self.0.take().into_iter().for_each(|(table, _)| vm.release(table));
        push_new(vm, strings);
        vm.push_copy(TOP);
        self.0 = Some(vm.keep()).zip(vm.shape(TOP));
        true
    }
}

pub fn push_new<'a>(vm: Vm, strings: impl ExactSizeIterator<Item = &'a [u8]>) {
    vm.push_table(strings.len(), 0);
    fill(vm, strings);
}

#[inline]
fn fill<'a>(vm: Vm, strings: impl Iterator<Item = &'a [u8]>) {
    for (position, string) in (1..).zip(strings) {
        vm.push_bytes(string);
        vm.set_item(-2, position);
    }
}
