//! This crate parses an SQL query, finds what it refers to, and rewrites it in a form that Polars accepts.
//!
//! It is a crate of its own so that it can be built unoptimised: a walk over all of SQL's grammar is slow to compile.

mod arithmetic;
mod size;

pub use size::Product;

use sqlparser::ast::helpers::attached_token::AttachedToken;
use sqlparser::ast::{
    Cte, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, JoinConstraint, JoinOperator, NamedWindowExpr,
    ObjectName, Query, Select, SelectItem, SetExpr, Statement, TableAlias, TableFactor, ValueWithSpan, VisitMut,
    VisitorMut, WindowType, With,
};
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::{Parser, ParserOptions};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::ControlFlow;

pub struct Refusal {
    pub message: String,
    pub hint: Option<&'static str>,
}

type Result<T> = std::result::Result<T, Refusal>;

#[derive(Default)]
pub struct Sql {
    /// Holds the query as Polars is to receive it.
    pub text: String,
    /// Maps each name in `text` that stands for a stored table to the name that the user typed.
    pub tables: BTreeMap<String, String>,
    pub lists_tables: bool,
    /// This is true if the query asks for a description of its one table's columns.
    pub describes: bool,
    pub product: Option<Product>,
    /// Lists each `COLUMNS(…)` in the query, since Polars would silently let one match nothing.
    patterns: Vec<String>,
    has_subqueries: bool,
    ordered_windows: BTreeSet<String>,
    columns: BTreeSet<String>,
    /// This is true if the query can read a column without naming it.
    reads_all: bool,
    /// Holds a scope for each query that is being visited, the innermost last.
    scopes: Vec<Scope>,
    /// Collects the tables of every `WITH` for the outermost query, since Polars ignores a `WITH` in a subquery.
    definitions: Vec<Cte>,
    /// Gives the `queries` of each `WITH` table, by its generated name.
    sizes: BTreeMap<String, usize>,
    /// Counts the table names that have been generated.
    renamed: usize,
}

/// Holds the tables of one `WITH`. Each gets a unique name, since Polars would let a stored table hide it.
struct Scope {
    visible: Vec<(String, String)>,
    /// Holds the tables that are not visible yet. A table is not visible to its own definition.
    coming: VecDeque<Cte>,
    /// Counts this query and those that it reads, each as often as it is read.
    queries: usize,
}

/// Parses the text with the dialect and the options that Polars uses.
fn statements(text: &str) -> Result<Vec<Statement>> {
    let parser = Parser::new(&GenericDialect).with_options(ParserOptions::new().with_trailing_commas(true));
    let statements = parser.try_with_sql(text).and_then(|mut parser| parser.parse_statements());
    statements.map_err(|cause| Refusal { message: format!("the query failed: {cause}"), hint: None })
}

impl Sql {
    pub fn parse(text: &str) -> Result<Self> {
        size::check_depth(text)?;
        let original = statements(text)?;
        if let [Statement::ExplainTable { table_name, .. }] = &original[..] {
            return Ok(Self { describes: true, ..Self::parse(&format!("SELECT * FROM {table_name} LIMIT 0"))? });
        }
        let mut sql = Self {
            lists_tables: matches!(original[..], [Statement::ShowTables { .. }]),
            reads_all: !matches!(original[..], [Statement::Query(_)]),
            ..Self::default()
        };
        let mut rewritten = original.clone();
        if let ControlFlow::Break(error) = rewritten.visit(&mut sql) {
            return Err(error);
        }
        sql.product = size::product(&rewritten);
        if rewritten == original {
            return Ok(Self { text: text.into(), ..sql });
        }
        // Polars takes only text, which must still mean the same.
        let text = rewritten.iter().map(Statement::to_string).collect::<Vec<_>>().join("; ");
        if !statements(&text).is_ok_and(|again| again == rewritten) {
            let message = "the query cannot be passed on to Polars as it is".into();
            return Err(Refusal { message, hint: Some("add parentheses") });
        }
        Ok(Self { text, ..sql })
    }

    pub fn may_read(&self, column: &str) -> bool {
        self.reads_all || self.columns.contains(column)
    }

    /// Returns the `COLUMNS(…)` patterns that can only mean columns of the stored tables.
    pub fn stored_patterns(&self) -> &[String] {
        if self.has_subqueries { &[] } else { &self.patterns }
    }

    /// Generates a table name. It cannot clash with an observable's, since none of those holds a $.
    fn new_name(&mut self) -> String {
        self.renamed += 1;
        format!("table${}", self.renamed)
    }

    /// Counts this many queries towards the one that is being visited.
    fn count(&mut self, queries: usize) {
        self.scopes.last_mut().into_iter().for_each(|scope| scope.queries += queries);
    }

    /// Returns the name that Polars is to see for a table.
    fn resolve(&mut self, typed: &str) -> String {
        let mut visible = self.scopes.iter().flat_map(|scope| &scope.visible);
        if let Some((_, own)) = visible.rfind(|(name, _)| name.eq_ignore_ascii_case(typed)).cloned() {
            self.count(self.sizes[&own]);
            return own;
        }
        if let Some((own, _)) = self.tables.iter().find(|(_, name)| *name == typed) {
            return own.clone();
        }
        let may_be_hidden = !self.definitions.is_empty() || self.scopes.iter().any(|scope| !scope.coming.is_empty());
        let own = if may_be_hidden { self.new_name() } else { typed.into() };
        self.tables.insert(own.clone(), typed.into());
        own
    }

    /// Resolves each `TABLE name` in a query's body, which the visitor does not report as a table.
    fn add_body(&mut self, body: &mut SetExpr) {
        match body {
            SetExpr::SetOperation { left, right, .. } => [left, right].into_iter().for_each(|side| self.add_body(side)),
            SetExpr::Table(table) => {
                self.reads_all = true;
                table.table_name = table.table_name.as_ref().map(|typed| self.resolve(typed));
            }
            _ => {}
        }
    }

    fn add_column(&mut self, name: &Ident) {
        // Polars takes ^…$ for a pattern.
        self.reads_all |= name.value.starts_with('^') || name.value == "*";
        self.columns.insert(name.value.clone());
    }
}

fn names_its_columns(join: &JoinOperator) -> bool {
    use JoinOperator::{Inner, Join, Left, LeftOuter};
    matches!(join, Join(constraint) | Inner(constraint) | Left(constraint) | LeftOuter(constraint)
        if matches!(constraint, JoinConstraint::On(_)))
}

impl VisitorMut for Sql {
    type Break = Refusal;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Refusal> {
        let coming = query.with.iter().flat_map(|with| with.cte_tables.clone()).collect();
        self.has_subqueries |= !self.scopes.is_empty();
        self.scopes.push(Scope { visible: Vec::new(), coming, queries: 1 });
        ControlFlow::Continue(())
    }

    /// Moves `WITH` tables to the outermost query. Their definitions are the first subqueries that a query visits.
    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Refusal> {
        self.add_body(&mut query.body);
        let queries = self.scopes.pop().map_or(0, |scope| scope.queries);
        size::check_queries(queries).map_or_else(ControlFlow::Break, ControlFlow::Continue)?;
        let recursive = query.with.take().is_some_and(|with| with.recursive);
        if let Some(mut definition) = self.scopes.last_mut().and_then(|scope| scope.coming.pop_front()) {
            let own = self.new_name();
            let typed = std::mem::replace(&mut definition.alias.name, Ident::new(&own)).value;
            self.scopes.last_mut().into_iter().for_each(|scope| scope.visible.push((typed.clone(), own.clone())));
            self.definitions.push(Cte { query: query.clone().into(), ..definition });
            self.sizes.insert(own, queries);
        } else if !self.scopes.is_empty() {
            self.count(queries);
        } else if !self.definitions.is_empty() {
            let cte_tables = std::mem::take(&mut self.definitions);
            query.with = Some(With { with_token: AttachedToken::empty(), recursive, cte_tables });
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Refusal> {
        for window in &select.named_window {
            if !matches!(&window.1, NamedWindowExpr::WindowSpec(spec) if spec.order_by.is_empty()) {
                self.ordered_windows.insert(window.0.value.clone());
            }
        }
        let is_named =
            |item: &SelectItem| matches!(item, SelectItem::UnnamedExpr(_) | SelectItem::ExprWithAlias { .. });
        let mut joins = select.from.iter().flat_map(|from| &from.joins);
        self.reads_all |= select.projection.is_empty()
            || !select.projection.iter().all(is_named)
            || !joins.all(|join| names_its_columns(&join.join_operator));
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<Refusal> {
        self.reads_all |= !matches!(factor, TableFactor::Table { .. } | TableFactor::Derived { .. });
        if let TableFactor::Table { name, alias, .. } = factor {
            self.reads_all |= alias.as_ref().is_some_and(|alias| !alias.columns.is_empty());
            let typed = name.0.last().and_then(|part| part.as_ident()).cloned();
            if let Some((own, typed)) = typed.map(|typed| (self.resolve(&typed.value), typed))
                && own != typed.value
            {
                *name = ObjectName::from(vec![Ident::new(own)]);
                alias.get_or_insert(TableAlias { explicit: true, name: typed, columns: Vec::new(), at: None });
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<Refusal> {
        match expression {
            Expr::Identifier(name) => self.add_column(name),
            Expr::CompoundIdentifier(names) => names.iter().for_each(|name| self.add_column(name)),
            Expr::Wildcard(_) | Expr::QualifiedWildcard(..) => self.reads_all = true,
            Expr::Function(function) => {
                let is_named = |name: &str| function.name.to_string().eq_ignore_ascii_case(name);
                self.reads_all |= is_named("columns");
                self.patterns.extend(is_named("columns").then(|| function.to_string()));
                if let FunctionArguments::List(list) = &function.args {
                    let is_plain = |own: &FunctionArg| matches!(own, FunctionArg::Unnamed(FunctionArgExpr::Expr(_)));
                    let counts_rows = is_named("count") && list.duplicate_treatment.is_none();
                    self.reads_all |= !counts_rows && !list.args.iter().all(is_plain);
                }
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expression: &mut Expr) -> ControlFlow<Refusal> {
        let is_ordered = |window: &WindowType| match window {
            WindowType::WindowSpec(spec) => !spec.order_by.is_empty(),
            WindowType::NamedWindow(name) => self.ordered_windows.contains(&name.value),
        };
        arithmetic::mend(expression, &is_ordered).map_or_else(ControlFlow::Break, ControlFlow::Continue)
    }

    fn pre_visit_value(&mut self, value: &mut ValueWithSpan) -> ControlFlow<Refusal> {
        arithmetic::mend_number(&mut value.value, false);
        ControlFlow::Continue(())
    }
}
