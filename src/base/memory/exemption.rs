//! Memory that does not count against `maxmemory`.

/// Bytes on their way to a disk or a replica, for as long as this lives. Evicting keys to make room
/// for them would only add to them.
#[derive(Default)]
pub struct Exemption(usize);

impl Exemption {
    #[inline]
    pub fn covering(bytes: usize) -> Self {
        let mut exemption = Self(0);
        exemption.resize(bytes);
        exemption
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.0
    }

    #[inline]
    pub fn resize(&mut self, bytes: usize) {
        if bytes != self.0 {
            super::exempt(bytes as isize - std::mem::replace(&mut self.0, bytes) as isize);
        }
    }
}

impl Drop for Exemption {
    fn drop(&mut self) {
        self.resize(0);
    }
}
