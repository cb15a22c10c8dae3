import { scan } from '../dialect/scanner';
import { isScalar, kindOf } from '../query/arguments';
import { QueryArgumentError, QueryDerivationError } from '../query/errors';
import type { Table } from '../query/table';

interface Parameter {
  readonly name: string;
  /** Written `:...name`. */
  readonly isSpread: boolean;
}

const NAMED = /(?<![\w:]):(?<dots>\.\.\.)?(?<name>[A-Za-z_]\w*)/;

/** SQL with `:name` parameters. Literals, quoted names, comments and `::` casts are left alone. */
export class NamedSql {
  readonly #pieces: (string | Parameter)[] = [];

  constructor(
    private readonly table: Table,
    sql: string,
    private readonly label: string,
  ) {
    const { syntax, placeholder } = table.sql;
    const { tokens, unclosed } = scan(sql, syntax);
    if (unclosed) {
      throw new QueryDerivationError(
        `The @Query of ${label} has a ${unclosed} that is never closed.`,
      );
    }
    const parameter = new RegExp(`${NAMED.source}|(?<positional>${placeholder.source})`, 'y');
    let end = 0;
    for (const { start } of tokens) {
      parameter.lastIndex = start;
      const { dots, name, positional } = parameter.exec(sql)?.groups ?? {};
      if (positional) {
        throw new QueryDerivationError(
          `The @Query of ${label} has the placeholder ${positional}. Write :name instead.`,
        );
      }
      if (!name) continue;
      this.#pieces.push(sql.slice(end, start), { name, isSpread: !!dots });
      end = parameter.lastIndex;
    }
    this.#pieces.push(sql.slice(end));
  }

  /** Gives the SQL with the driver's placeholders, and their values. */
  bind(args: readonly unknown[]): [string, unknown[]] {
    const { sql, driver } = this.table;
    const [given = {}] = args;
    if (args.length > 1 || typeof given !== 'object' || given === null || Array.isArray(given)) {
      throw new QueryArgumentError(`${this.label} takes its parameters as one object, by name.`);
    }
    const values: unknown[] = [];
    const placed = new Map<string, string>();
    const place = (value: unknown): string =>
      driver.createParameter(`p${values.length}`, values.push(sql.parameter(value)) - 1);

    const text = this.#pieces.map((piece) => {
      if (typeof piece === 'string') return piece;
      const key = `${piece.isSpread ? '...' : ''}${piece.name}`;
      if (!sql.numbersParameters || !placed.has(key)) {
        const value = (given as Record<string, unknown>)[piece.name];
        placed.set(key, this.#checked(piece, value).map(place).join(', '));
      }
      return placed.get(key)!;
    });
    return [text.join(''), values];
  }

  #checked({ name, isSpread }: Parameter, value: unknown): unknown[] {
    const isValue = (item: unknown): boolean => item === null || isScalar(item);
    const isList = Array.isArray(value) && Array.from(value).every(isValue);
    if (isSpread && isList && value.length > 0) return value;
    if (!isSpread && (isValue(value) || (isList && this.table.sql.numbersParameters)))
      return [value];
    const wanted = isSpread
      ? `an array of one or more values for :...${name}`
      : `a single value for :${name}`;
    const hint = isList && !isSpread ? ` Write :...${name} for a list.` : '';
    throw new QueryArgumentError(`${this.label} needs ${wanted}, but got ${kindOf(value)}.${hint}`);
  }
}
