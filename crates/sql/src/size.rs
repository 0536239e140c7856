//! This module finds how large a query is, before Polars sees it.

use crate::{Refusal, Result};
use sqlparser::ast::{JoinOperator, SelectItem, SetExpr, Statement, TableFactor};
use sqlparser::dialect::GenericDialect;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, Tokenizer};

/// Each operator of a chain nests the query one level deeper, and Polars takes the square of the depth to plan it.
const MOST_OPERATORS: usize = 500;
/// Polars plans a `WITH` table again wherever it is used.
const MOST_QUERIES: usize = 500;

/// Refuses a query that is made of this many queries once its `WITH` tables are written out, if those are too many.
pub fn check_queries(count: usize) -> Result<()> {
    if count <= MOST_QUERIES {
        return Ok(());
    }
    let message =
        format!("with its WITH tables written out, the query has more than the limit of {MOST_QUERIES} subqueries");
    Err(Refusal { message, hint: Some("open the files from `qcpipe path` in Polars or DuckDB") })
}

/// Refuses a chain of operators that is too long. The chains that it lies within count towards it.
pub fn check_depth(text: &str) -> Result<()> {
    // Each open parenthesis or CASE counts its unions, joins and branches, and the operators since its last comma.
    let (mut open, mut depth) = (vec![[0; 2]], 0);
    for token in Tokenizer::new(&GenericDialect, text).tokenize().unwrap_or_default() {
        let last = open.len() - 1;
        let keyword = if let Token::Word(word) = &token { word.keyword } else { Keyword::NoKeyword };
        let chain = match (token, keyword) {
            (Token::LParen, _) | (_, Keyword::CASE) => {
                open.push([0; 2]);
                continue;
            }
            (Token::RParen, _) | (_, Keyword::END) if last > 0 => {
                depth -= open.remove(last).iter().sum::<usize>();
                continue;
            }
            (Token::Comma, _) | (_, Keyword::SELECT | Keyword::THEN) => {
                depth -= std::mem::take(&mut open[last][1]);
                continue;
            }
            (_, Keyword::UNION | Keyword::INTERSECT | Keyword::EXCEPT | Keyword::JOIN | Keyword::WHEN) => 0,
            (Token::Plus | Token::Minus | Token::Mul | Token::Div | Token::Mod | Token::StringConcat, _) => 1,
            (_, Keyword::AND | Keyword::OR | Keyword::XOR) => 1,
            _ => continue,
        };
        open[last][chain] += 1;
        depth += 1;
        if depth > MOST_OPERATORS {
            let message = format!("the query has a chain of more than the limit of {MOST_OPERATORS} operators");
            return Err(Refusal { message, hint: Some("group it with parentheses, or use IN in place of many ORs") });
        }
    }
    Ok(())
}

/// A product pairs every row of each table with every row of the others.
pub struct Product {
    pub tables: Vec<String>,
    pub has_all_columns: bool,
}

/// Returns the product that a query builds whole, if it is a cross join of named tables with no WHERE and no LIMIT.
pub fn product(statements: &[Statement]) -> Option<Product> {
    let [Statement::Query(query)] = statements else { return None };
    let SetExpr::Select(select) = &*query.body else { return None };
    let joins = || select.from.iter().flat_map(|from| &from.joins);
    let is_whole = select.selection.is_none() && query.limit_clause.is_none() && query.fetch.is_none();
    if !is_whole || !joins().all(|join| matches!(join.join_operator, JoinOperator::CrossJoin(_))) {
        return None;
    }
    let name = |factor: &TableFactor| match factor {
        TableFactor::Table { name, .. } => Some(name.0.last()?.as_ident()?.value.clone()),
        _ => None,
    };
    let factors = select.from.iter().map(|from| &from.relation).chain(joins().map(|join| &join.relation));
    let tables = factors.map(name).collect::<Option<Vec<_>>>().filter(|tables| tables.len() > 1)?;
    Some(Product {
        tables,
        has_all_columns: select.projection.iter().any(|item| matches!(item, SelectItem::Wildcard(_))),
    })
}
