//! Programs that would be unsound must not compile, each for its own reason.

use std::fs;
use std::path::Path;
use std::process::Command;

const PRELUDE: &str = "#![allow(unused)]
use farsight::{Cache, Claim, Lookup, PinGuard};
use std::{cell::Cell, sync::MutexGuard};
fn send<T: Send>() {}
fn sync<T: Sync>() {}
fn claim(cache: &Cache<u8, u8>) -> Claim<'_, u8, u8> {
    let Lookup::Miss(claim) = cache.get_or_claim(&1, |_| true) else { panic!() };
    claim
}
";

const SOUND: &str = "
    send::<(Cache<u8, String>, Lookup<'static, u8, String>, PinGuard<u8, String>)>();
    sync::<Cache<u8, String>>();
    let cache = Cache::new(1);
    let (detached, guard) = (claim(&cache).detach(), cache.pin(&1));
    drop(cache);
";

const NOT_SENT: &str = "cannot be sent between threads safely";
const NOT_SHARED: &str = "cannot be shared between threads safely";
const TOO_SHORT: &str = "lifetime may not live long enough";

/// The body of a `main`, and what its error must say.
fn cases() -> Vec<(String, &'static str)> {
    let mut cases = Vec::new();
    let contents = [("Cell<u8>", NOT_SHARED), ("MutexGuard<'static, u8>", NOT_SENT)];
    for (content, reason) in contents {
        for parameters in ["T, u8", "u8, T", "u8, u8, T"] {
            let cache = format!("Cache<{}>", parameters.replace('T', content));
            cases.extend(["send", "sync"].map(|bound| (format!("{bound}::<{cache}>();"), reason)));
        }
        for holder in ["Claim<'static, T, u8>", "Lookup<'static, u8, T>", "PinGuard<u8, T>"] {
            cases.push((format!("send::<{}>();", holder.replace('T', content)), reason));
        }
    }
    let others = [
        ("send::<farsight::Iter<'static, u8, Cell<u8>>>();", NOT_SHARED),
        ("Cache::<u8, String>::new(1).get_with(&1, |value| value);", TOO_SHORT),
        ("Cache::<u8, String>::new(1).get_with(&1, |value| value.as_str());", TOO_SHORT),
        ("let mut out = None; Cache::<u8, u8>::new(1).get_with(&1, |v| out = Some(v));", "E0521"),
        ("let mut out = None; Cache::<u8, u8>::new(1).update(1, |v| { out = v; None });", "E0521"),
        (
            "let mut out = None; Cache::<u8, u8>::new(1).retain(|k, _| out.replace(k).is_none());",
            "E0521",
        ),
        // A clone with a shorter lifetime could store what the original then outlives.
        ("fn shorten<'a>(c: Cache<u8, &'static str>) -> Cache<u8, &'a str> { c }", TOO_SHORT),
        ("fn shorten<'a>(c: Cache<&'static str, u8>) -> Cache<&'a str, u8> { c }", TOO_SHORT),
        ("let c = Cache::new(1); let text = String::new(); c.insert(1, &text);", "E0597"),
        ("fn f<'a>(c: Claim<'a, u8, &'static str>) -> Claim<'a, u8, &'a str> { c }", TOO_SHORT),
        ("let c = Cache::new(1); let held = claim(&c); drop(c); held.insert(1);", "E0505"),
        (
            "let c = Cache::<u8, u8>::new(1); let l = c.get_or_claim(&1, |_| true); drop(c);",
            "E0505",
        ),
        ("let c = Cache::new(1); let h = claim(&c); let k = h.key(); h.remove(); *k + 1;", "E0505"),
        (
            "let g = Cache::<u8, u8>::new(1).pin(&1).unwrap(); let v = &*g; drop(g); *v + 1;",
            "E0505",
        ),
        (
            "let mut out = None; Cache::<u8, u8>::new(1).compute(1, |v| { out = v; todo!() });",
            "E0521",
        ),
        (
            "let mut out = None; Cache::<u8, u8>::new(1).get_or_claim(&1, |v| out.replace(v).is_none());",
            "E0521",
        ),
    ];
    cases.extend(others.map(|(body, reason)| (body.to_owned(), reason)));
    cases
}

#[test]
#[ignore = "runs cargo"]
fn unsound_programs_do_not_compile() {
    let _heap = crate::share_heap();
    let library = Path::new(env!("CARGO_MANIFEST_DIR"));
    let library = library.ancestors().find(|folder| folder.join("src/raw").exists()).unwrap();
    let package = Path::new(env!("CARGO_TARGET_TMPDIR")).join("misuse");
    _ = fs::remove_dir_all(package.join("src"));
    fs::create_dir_all(package.join("src/bin")).unwrap();
    let manifest = format!(
        "[package]\nname = 'misuse'\nedition = '2024'\n[workspace]\n\
         [dependencies]\nfarsight.path = {library:?}\n"
    );
    fs::write(package.join("Cargo.toml"), manifest).unwrap();
    fs::copy(library.join("Cargo.lock"), package.join("Cargo.lock")).unwrap();
    let write = |name: &str, body: &str| {
        let source = format!("{PRELUDE}fn main() {{ {body} }}");
        fs::write(package.join(format!("src/bin/{name}.rs")), source).unwrap();
    };
    write("sound", SOUND);
    let cases = cases();
    (0..).zip(&cases).for_each(|(number, (body, _))| write(&format!("case{number}"), body));

    let output = Command::new(env!("CARGO"))
        .args(["check", "--bins", "--keep-going", "--message-format=short", "--target-dir=target"])
        .current_dir(&package)
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(!said.contains("sound.rs"), "{said}");
    for (number, (body, reason)) in cases.iter().enumerate() {
        let file = format!("case{number}.rs");
        let errors: Vec<_> = said.lines().filter(|line| line.contains(&file)).collect();
        let is_right = !errors.is_empty() && errors.iter().all(|error| error.contains(reason));
        assert!(is_right, "`{body}` must fail with `{reason}`:\n{said}");
    }
}
