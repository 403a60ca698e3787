/** What is known of a query's structure: all that decides which rows it needs, and nothing else. */

/** `name` is in lower case. */
export interface Column {
  readonly type: 'column';
  readonly schema: string | undefined;
  readonly table: string | undefined;
  readonly name: string;
}

export type Operand =
  | Column
  /** The literals and parameters that were folded into one `?` of the shape. */
  | { readonly type: 'value'; readonly slot: number }
  | { readonly type: 'row'; readonly items: readonly Operand[] }
  | { readonly type: 'query'; readonly query: Query }
  | { readonly type: 'other' };

export type Condition =
  | { readonly type: 'and' | 'or'; readonly parts: readonly Condition[] }
  | { readonly type: 'compare'; readonly operator: string; readonly left: Operand; readonly right: Operand }
  | { readonly type: 'in'; readonly left: Operand; readonly list: readonly Operand[] }
  | { readonly type: 'in_query'; readonly negated: boolean; readonly left: Operand; readonly query: Query }
  | { readonly type: 'value'; readonly slot: number }
  | { readonly type: 'false' | 'other' };

/** A WHERE or an ON. `subqueries` are all those in it, also where the condition has `other`. */
export interface Filter {
  readonly condition: Condition;
  readonly subqueries: readonly Query[];
}

/** One entry of a select list. Folding merges like neighbours, but never a column. */
export interface Item {
  readonly value: Operand | { readonly type: 'star'; readonly table: string | undefined };
  /** In lower case. Absent if it has none, or one that is written as a string. */
  readonly name: string | undefined;
}

export interface Join {
  readonly type: 'join';
  /** The side whose rows are all kept. */
  readonly keeps: 'left' | 'right' | undefined;
  readonly left: From;
  readonly right: From;
  readonly on: Filter | undefined;
  readonly using: readonly string[] | 'natural';
}

export interface Derived {
  readonly type: 'derived';
  readonly query: Query;
  readonly alias: string | undefined;
  readonly columns: readonly string[] | undefined;
  readonly lateral: boolean;
}

export type From =
  | { readonly type: 'table'; readonly schema: string | undefined; readonly name: string; readonly alias: string }
  | Derived
  /** JSON_TABLE, DUAL, or no FROM at all. */
  | { readonly type: 'function'; readonly alias: string | undefined; readonly subqueries: readonly Query[] }
  | Join;

/** What the expressions of a block hold. */
export interface Contents {
  readonly subqueries: Query[];
  /** For each aggregate, the columns in its arguments. */
  readonly aggregates: Column[][];
  /** For each window function, the columns of its PARTITION BY. */
  readonly windows: Column[][];
  /** It calls ROWNUM(). */
  numbersRows: boolean;
  /** It calls RAND(), UUID() or the like. */
  random: boolean;
}

/** One SELECT, UPDATE or DELETE. Its own `subqueries` are those outside FROM and WHERE. */
export interface Block extends Readonly<Contents> {
  readonly type: 'block';
  readonly items: readonly Item[];
  readonly from: From;
  readonly where: Filter | undefined;
  readonly distinct: boolean;
  /** A subquery has a name that the select list gives to an aggregate or a window function. */
  readonly lendsTotal: boolean;
  /** An item may have a name that is written as a string, which the shape does not keep. */
  readonly quotesAlias: boolean;
  /** The plain columns of its GROUP BY; none with ROLLUP. */
  readonly groupBy: readonly Column[] | undefined;
  /** `slot` has the number of rows of a plain LIMIT. */
  readonly limit: { readonly slot: number | undefined } | undefined;
  /** What it assigns, and the tables that it deletes from. */
  readonly assignments: readonly { readonly column: Column; readonly value: Operand }[];
  readonly deletes: readonly string[];
}

/** A UNION, EXCEPT or INTERSECT, or one query in parentheses. */
export interface Combination {
  readonly type: 'combination';
  readonly parts: readonly Query[];
  /** It has every row of each part: there is only UNION ALL, and no LIMIT. */
  readonly keepsRows: boolean;
  /** Those of its ORDER BY. */
  readonly subqueries: readonly Query[];
}

export interface Cte {
  readonly name: string;
  readonly columns: readonly string[] | undefined;
  readonly query: Query;
  /** The length of its query. */
  readonly tokens: number;
}

export interface Query {
  readonly ctes: readonly Cte[];
  readonly recursive: boolean;
  readonly body: Block | Combination;
}

/** The text is not SQL, or is too large or too deep to be read. */
export class Unparsed extends Error {}
