//! The rows of the commands on bits.

use super::*;

pub const COMMANDS: &[Command] = &[
    command("GETBIT key offset", getbit)
        .about("Returns one bit of a string.")
        .flags(READONLY | FAST)
        .keys(&[READ]),
    command("SETBIT key offset bit", setbit)
        .about("Sets or clears one bit of a string.")
        .flags(WRITE | GROWS)
        .keys(&[READ | UPDATE]),
    command(
        "BITOP <AND|OR|XOR|NOT|DIFF|DIFF1|ANDOR|ONE> destination key [key ...]",
        combine::bitop,
    )
    .about("Stores a bitwise combination of strings.")
    .flags(WRITE | GROWS)
    .keys(&[OVERWRITE, READ]),
    command("BITCOUNT key [start [end [BYTE|BIT]]]", search::bitcount)
        .about("Counts the set bits of a string.")
        .flags(READONLY)
        .keys(&[READ]),
    command("BITPOS key bit [start [end [BYTE|BIT]]]", search::bitpos)
        .about("Finds the first set or clear bit of a string.")
        .flags(READONLY)
        .keys(&[READ]),
    command(
        "BITFIELD key [GET encoding offset|SET encoding offset value|\
         INCRBY encoding offset increment|OVERFLOW <WRAP|SAT|FAIL> ...]",
        bitfield::bitfield,
    )
    .about("Reads and changes integers packed in a string.")
    .flags(WRITE | GROWS)
    .keys(&[READ | UPDATE])
    .keys_vary(bitfield::usage),
    command("BITFIELD_RO key [GET encoding offset ...]", bitfield::bitfield_ro)
        .about("Reads integers packed in a string.")
        .flags(READONLY | FAST)
        .keys(&[READ]),
];
