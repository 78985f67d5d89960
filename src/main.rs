use sherd::internals::{memory::Allocator, process};

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

fn main() -> std::process::ExitCode {
    process::main()
}
