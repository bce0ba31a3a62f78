//! Turns the list of policies into the public enum and the statically dispatched one.

macro_rules! policies {
    ($($(#[$attribute:meta])* $variant:ident($name:literal $(| $alias:literal)*) => $state:ty,)*) => {
        /// Decides which entry leaves when the cache is full.
        ///
        /// A policy prints as its lower-case name, and parses from it in any case.
        ///
        /// ```
        /// use farsight::Policy;
        ///
        /// assert_eq!(Policy::default(), Policy::Adaptive);
        /// assert_eq!("second-chance".parse(), Ok(Policy::Clock));
        /// assert_eq!(Policy::Lru.to_string(), "lru");
        /// ```
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Policy {
            $($(#[$attribute])* $variant,)*
        }

        impl Policy {
            /// Every policy, the default first.
            pub const ALL: &'static [Policy] = &[$(Self::$variant),*];

            /// The name, then any aliases.
            fn names(self) -> &'static [&'static str] {
                match self {
                    $(Self::$variant => &[$name $(, $alias)*],)*
                }
            }
        }

        /// One shard's state under any policy.
        // A leading tag, so that it shares a cache line with the state's first, hottest fields.
        #[repr(u8)]
        pub(crate) enum AnyPolicy {
            $($variant($state),)*
        }

        impl AnyPolicy {
            /// Allocates nothing.
            pub(crate) fn new(policy: Policy) -> Self {
                match policy {
                    $(Policy::$variant => Self::$variant(Default::default()),)*
                }
            }

            #[inline(never)]
            fn admit_any(&mut self, slots: &impl Slots, slot: Slot, cost: Option<u64>) {
                match self {
                    $(Self::$variant(state) => state.admit(slots, slot, cost),)*
                }
            }

            #[inline(never)]
            fn replace_any(&mut self, slots: &impl Slots, old: Slot, new: Slot, cost: Option<u64>) {
                match self {
                    $(Self::$variant(state) => state.replace(slots, old, new, cost),)*
                }
            }

            #[inline(never)]
            fn evict_any(&mut self, slots: &impl Slots) -> Option<Slot> {
                match self {
                    $(Self::$variant(state) => state.evict(slots),)*
                }
            }
        }

        // Only the default is inlined into an insert. Behind a jump table the compiler would take
        // each arm for rare, and inline nothing into it.
        impl Eviction for AnyPolicy {
            #[inline]
            fn on_hit(&self) -> OnHit {
                match self {
                    $(Self::$variant(state) => state.on_hit(),)*
                }
            }

            #[inline(always)]
            fn expect(&self, hash: u32) {
                match self {
                    $(Self::$variant(state) => state.expect(hash),)*
                }
            }

            #[inline(always)]
            fn admit(&mut self, slots: &impl Slots, slot: Slot, cost: Option<u64>) {
                match self {
                    Self::Adaptive(state) => state.admit(slots, slot, cost),
                    _ => self.admit_any(slots, slot, cost),
                }
            }

            #[inline]
            fn touch(&mut self, slots: &impl Slots, slot: Slot) {
                match self {
                    $(Self::$variant(state) => state.touch(slots, slot),)*
                }
            }

            #[inline(always)]
            fn replace(&mut self, slots: &impl Slots, old: Slot, new: Slot, cost: Option<u64>) {
                match self {
                    Self::Adaptive(state) => state.replace(slots, old, new, cost),
                    _ => self.replace_any(slots, old, new, cost),
                }
            }

            fn remove(&mut self, slots: &impl Slots, slot: Slot) {
                match self {
                    $(Self::$variant(state) => state.remove(slots, slot),)*
                }
            }

            #[inline(always)]
            fn evict(&mut self, slots: &impl Slots) -> Option<Slot> {
                match self {
                    Self::Adaptive(state) => state.evict(slots),
                    _ => self.evict_any(slots),
                }
            }

            #[cfg(any(test, fuzzing))]
            fn validate(&self, slots: &impl Slots) -> Vec<Slot> {
                match self {
                    $(Self::$variant(state) => state.validate(slots),)*
                }
            }
        }
    };
}

pub(super) use policies;
