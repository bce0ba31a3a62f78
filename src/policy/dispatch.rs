//! Turns the list of policies into the public enum and the enum of their states.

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

        impl AnyPolicy {
            /// For a cache without a weigher. Allocates nothing.
            pub(crate) fn new(policy: Policy) -> Self {
                match policy {
                    $(Policy::$variant => Self::$variant(Default::default()),)*
                }
            }

            /// What takes its place, without storage, once it holds no entry.
            pub(crate) fn successor(&mut self) -> Self {
                match self {
                    $(Self::$variant(_) => Self::$variant(Default::default()),)*
                    Self::WeightedAdaptive(state) => Self::WeightedAdaptive(Box::new(state.successor())),
                    Self::Stamped(state) => Self::Stamped(Box::new(state.successor())),
                }
            }
        }

        /// One shard's state under any policy.
        // A leading tag, so that it shares a cache line with the state's first, hottest fields.
        #[repr(u8)]
        pub(crate) enum AnyPolicy {
            $($variant($state),)*
            WeightedAdaptive(Box<adaptive::WeightedAdaptive>),
            Stamped(Box<stamped::Stamped>),
        }

        /// Evaluates an expression on whichever state there is.
        macro_rules! with_state {
            ($any:expr, $bound:ident => $result:expr) => {
                match $any {
                    $(AnyPolicy::$variant($bound) => $result,)*
                    AnyPolicy::WeightedAdaptive($bound) => $result,
                    AnyPolicy::Stamped($bound) => $result,
                }
            };
        }
    };
}

pub(super) use policies;
