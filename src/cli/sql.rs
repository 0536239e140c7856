//! What a query refers to, from its parsed form.

use crate::error::{Error, Result};
use sqlparser::ast::{ObjectName, Query, SetExpr, Statement, Visit, Visitor};
use sqlparser::dialect::GenericDialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserOptions};
use sqlparser::tokenizer::{Token, Tokenizer};
use std::collections::BTreeSet;
use std::ops::ControlFlow;

#[derive(Default)]
pub struct Mentions {
    /// The tables that it reads and does not define itself.
    pub tables: BTreeSet<String>,
    pub lists_tables: bool,
    defined: BTreeSet<String>,
    /// Every name in it; none if it can reach a column without naming it.
    names: Option<BTreeSet<String>>,
}

impl Mentions {
    pub fn of(sql: &str) -> Result<Self> {
        let failed = |cause: &dyn std::fmt::Display| Error::input(format!("the query failed: {cause}"));
        let mut tokens = Tokenizer::new(&GenericDialect, sql).tokenize().map_err(|cause| failed(&cause))?;
        // Polars parses with the same dialect and options.
        let parser = Parser::new(&GenericDialect).with_options(ParserOptions::new().with_trailing_commas(true));
        let statements = parser.with_tokens(tokens.clone()).parse_statements().map_err(|cause| failed(&cause))?;
        tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
        let lists_tables = matches!(statements[..], [Statement::ShowTables { .. }]);
        let mut mentions = Self { lists_tables, names: names(&tokens), ..Self::default() };
        let _ = statements.visit(&mut mentions);
        Ok(Self { tables: &mentions.tables - &mentions.defined, ..mentions })
    }

    pub fn may_read(&self, column: &str) -> bool {
        self.names.as_ref().is_none_or(|names| names.contains(column))
    }

    /// `TABLE name` is no relation to the visitor, and nor is a query that starts with FROM a choice of columns.
    fn add_body(&mut self, body: &SetExpr) {
        match body {
            SetExpr::SetOperation { left, right, .. } => [left, right].into_iter().for_each(|side| self.add_body(side)),
            SetExpr::Table(table) => self.tables.extend(table.table_name.clone()),
            SetExpr::Select(select) if select.projection.is_empty() => self.names = None,
            _ => {}
        }
    }
}

fn names(tokens: &[Token]) -> Option<BTreeSet<String>> {
    let mut names = BTreeSet::new();
    for (place, token) in tokens.iter().enumerate() {
        match token {
            // Only that of count(*) is sure to read nothing.
            Token::Mul if !tokens[..place].ends_with(&[Token::LParen]) => return None,
            Token::Word(word) if matches!(word.keyword, Keyword::NATURAL | Keyword::COLUMNS | Keyword::TABLE) => {
                return None;
            }
            // Polars takes ^…$ for a pattern.
            Token::Word(word) if word.value.starts_with('^') => return None,
            Token::Word(word) => _ = names.insert(word.value.clone()),
            _ => {}
        }
    }
    Some(names)
}

impl Visitor for Mentions {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        self.defined
            .extend(query.with.iter().flat_map(|with| &with.cte_tables).map(|cte| cte.alias.name.value.clone()));
        self.add_body(&query.body);
        ControlFlow::Continue(())
    }

    fn pre_visit_relation(&mut self, relation: &ObjectName) -> ControlFlow<()> {
        self.tables.extend(relation.0.last().and_then(|part| part.as_ident()).map(|name| name.value.clone()));
        ControlFlow::Continue(())
    }
}
