//! The arguments of a search.

use super::shape::Shape;
use super::{Point, locate, parse_point, parse_unit};
use crate::collections::zset::ZSet;
use crate::commands::prelude::*;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Radius { by_member: bool, may_store: bool },
    Search,
    SearchStore,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    NearestFirst,
    FarthestFirst,
}

#[derive(Default)]
pub struct Query<'a> {
    pub centre: Point,
    /// `None` only if the key is missing.
    pub shape: Option<Shape>,
    pub unit_m: f64,
    pub order: Option<Order>,
    pub count: Option<usize>,
    /// Any `count` matches will do, rather than the first in order.
    pub any: bool,
    pub with_distance: bool,
    pub with_hash: bool,
    pub with_point: bool,
    pub destination: Option<&'a [u8]>,
    pub stores_distances: bool,
    from_member: bool,
    from_point: bool,
}

impl<'a> Query<'a> {
    /// `args` is after the source key, and `set` is what that holds.
    pub fn parse(mut args: Args<'a>, form: Form, set: Option<&ZSet>) -> Result<Self> {
        let mut query = Self::default();
        match form {
            // As in Redis, the member, radius and unit are not checked for a missing key.
            Form::Radius { by_member: true, .. } if set.is_none() => _ = args.take(3)?,
            Form::Radius { by_member, .. } => {
                query.read_centre(&mut args, by_member, set)?;
                query.read_circle(&mut args)?;
            }
            Form::Search | Form::SearchStore => {}
        }
        while let Some(word) = args.optional() {
            query.read_option(&word.to_ascii_lowercase(), &mut args, form, set)?;
        }
        query.check(form, args.argv().at(0))?;
        if query.count.is_some() && !query.any {
            query.order.get_or_insert(Order::NearestFirst);
        }
        Ok(query)
    }

    fn read_option(
        &mut self,
        word: &[u8],
        args: &mut Args<'a>,
        form: Form,
        set: Option<&ZSet>,
    ) -> Result {
        let searches = matches!(form, Form::Search | Form::SearchStore);
        let is_box = self.shape.map(|shape| matches!(shape, Shape::Box { .. }));
        match word {
            b"withdist" => self.with_distance = true,
            b"withhash" => self.with_hash = true,
            b"withcoord" => self.with_point = true,
            b"any" => self.any = true,
            b"asc" => self.order = Some(Order::NearestFirst),
            b"desc" => self.order = Some(Order::FarthestFirst),
            b"count" => {
                let count = usize::try_from(args.i64()?).ok().filter(|&count| count > 0);
                self.count = Some(count.ok_or(Error::new("ERR COUNT must be > 0"))?);
            }
            b"store" | b"storedist" if matches!(form, Form::Radius { may_store: true, .. }) => {
                self.destination = Some(args.next()?);
                self.stores_distances = word == b"storedist";
            }
            b"storedist" if form == Form::SearchStore => self.stores_distances = true,
            b"frommember" if searches && !self.from_point => self.read_centre(args, true, set)?,
            b"fromlonlat" if searches && !self.from_member && args.len() >= 2 => {
                self.read_centre(args, false, set)?;
            }
            b"byradius" if searches && is_box != Some(true) && args.len() >= 2 => {
                self.read_circle(args)?;
            }
            b"bybox" if searches && is_box != Some(false) && args.len() >= 3 => {
                self.read_box(args)?;
            }
            b"bypolygon" if searches => {
                return Err(Error::new("ERR BYPOLYGON is unsupported by Sherd"));
            }
            _ => return Err(Error::SYNTAX),
        }
        Ok(())
    }

    fn read_centre(&mut self, args: &mut Args, by_member: bool, set: Option<&ZSet>) -> Result {
        (self.from_member, self.from_point) = (by_member, !by_member);
        if !by_member {
            self.centre = parse_point(args)?;
            return Ok(());
        }
        let member = args.next()?;
        if set.is_some() {
            let missing = Error::new("ERR could not decode requested zset member");
            self.centre = locate(set, member).ok_or(missing)?;
        }
        Ok(())
    }

    fn read_circle(&mut self, args: &mut Args) -> Result {
        let radius = args.f64().or(Err(Error::new("ERR need numeric radius")))?;
        if radius < 0.0 {
            return Err(Error::new("ERR radius cannot be negative"));
        }
        self.unit_m = parse_unit(args)?;
        self.shape = Some(Shape::Circle { radius_m: radius * self.unit_m });
        Ok(())
    }

    fn read_box(&mut self, args: &mut Args) -> Result {
        let width = args.f64().or(Err(Error::new("ERR need numeric width")))?;
        let height = args.f64().or(Err(Error::new("ERR need numeric height")))?;
        if width < 0.0 || height < 0.0 {
            return Err(Error::new("ERR height or width cannot be negative"));
        }
        self.unit_m = parse_unit(args)?;
        let (width_m, height_m) = (width * self.unit_m, height * self.unit_m);
        self.shape = Some(Shape::Box { width_m, height_m });
        Ok(())
    }

    fn check(&self, form: Form, name: &[u8]) -> Result {
        let searches = matches!(form, Form::Search | Form::SearchStore);
        let needs_one_of = |words: &str| {
            Error::quoting(&format!("ERR exactly one of {words} can be specified for "), name, "")
        };
        if (form == Form::SearchStore || self.destination.is_some()) && self.extras() > 0 {
            let what = if searches { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            Err(Error::from_text(format!(
                "ERR {what} is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
            )))
        } else if searches && !(self.from_member || self.from_point) {
            Err(needs_one_of("FROMMEMBER or FROMLONLAT"))
        } else if searches && self.shape.is_none() {
            Err(needs_one_of("BYRADIUS and BYBOX"))
        } else if self.any && self.count.is_none() {
            Err(Error::new("ERR the ANY argument requires COUNT argument"))
        } else {
            Ok(())
        }
    }

    /// How many values follow each member in the reply.
    pub fn extras(&self) -> usize {
        [self.with_distance, self.with_hash, self.with_point].into_iter().map(usize::from).sum()
    }
}
