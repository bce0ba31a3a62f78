//! What is taken for a key unasked, and what is not.

use super::*;

/// Twenty lines, in which `@` is the line's number and `%` one of three values.
fn lines(layout: &str) -> String {
    let line = |n: usize| {
        layout.replace('@', &format!("{}", 10 + n)).replace('%', ["7", "3", "7", "5"][n % 4])
    };
    (0..20).map(|n| line(n) + "\n").collect()
}

#[test]
fn records_are_not_taken_for_keys() {
    for layout in [
        "2024-01-01 00:00:@ INFO loaded user %",
        "17/06/09 20:10:@ INFO block %",
        "Jan  1 00:00:@ host sshd[9]: session %",
        "@ % 100",
        "@ % 100 1",
        "@.5|obj%",
        "0 k%",
        "% %0 1",
        "<9 get k%\n>9 END\n<9 set k%\n>9 STORED",
        "% @;x",
        "get k%\nset k%",
        "worker x@ has found the entry of user %",
    ] {
        for name in ["trace", "trace.txt"] {
            let error = open(&auto(), name, lines(layout)).expect_err(layout).to_string();
            assert!(
                ["the fields 1 `", "--key-column", "--pattern"].iter().all(|it| error.contains(it)),
                "{error}"
            );
        }
        assert!(read(as_format(Format::Lines), lines(layout)).keys.len() >= 20);
    }
    assert!(open(&auto(), "trace.csv", lines("2024-01-01 00:00:@ user %")).is_err());
}

#[test]
fn keys_may_hold_spaces() {
    for layout in [
        "new york %",
        "user @",
        "GET /p/%",
        "get k%",
        "% 100",
        "SELECT a, b FROM t WHERE id = %\nSELECT 1",
        "report % 2024-01-01 00:00:0%",
    ] {
        let trace = read(auto(), lines(layout));
        assert_eq!(trace.keys, lines(layout).lines().collect::<Vec<_>>());
    }
}

#[test]
fn a_column_that_cannot_be_the_key_is_not_guessed() {
    for (header, layout, flaw) in [
        ("id,sku", "@,s%", "`id` numbers the rows"),
        ("id,sku", "@0,s%", "`id` numbers the rows"),
        ("request_id,sku", "f%e@,s%", "`request_id` numbers the rows"),
        ("user_id,sku", ",s%", "`user_id` is empty"),
        ("tenant_id,sku", "4,s%", "`tenant_id` is constant"),
        ("id,user_id,sku", "@,%,s%", "`id` numbers the rows"),
    ] {
        let file = format!("{header}\n{}", lines(layout));
        refused(auto(), &file, flaw);
        assert_eq!(read(auto().key_column("sku"), &file).keys[1], "s3");
        assert_eq!(read(auto(), file.replace("sku", "key")).keys[1], "s3");
        assert_eq!(read(auto(), file.replace("sku", "url").replace(",s", ",/")).keys[1], "/3");
    }
    assert_eq!(read(auto(), format!("key,size\n{}", lines("@,1"))).keys[1], "11");
}

#[test]
fn a_list_is_a_request_for_each_element() {
    let file = "{\"ids\":[1,\"a\"],\"size\":10}\n{\"ids\":[]}\n{\"ids\":1}\n";
    assert_eq!(read(auto().key_column("ids"), file).summary(), ["Read 1 5", "Read a 5", "Read 1"]);
}
