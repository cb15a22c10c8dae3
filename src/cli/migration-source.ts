import { formatOf, isTypeScript } from './loader/source-files';

interface Query {
  readonly query: string;
  readonly parameters?: unknown;
}

export interface SchemaChange {
  readonly upQueries: readonly Query[];
  /** In the order of the statements that they undo. */
  readonly downQueries: readonly Query[];
}

/** The text of a migration, in the language and module format that the file's name calls for. */
export function migrationSource(file: string, name: string, change: SchemaChange): string {
  const isTyped = isTypeScript(file);
  const isExported = isTyped || formatOf(file) === 'module';
  const method = (direction: string, queries: readonly Query[]): string[] => [
    '',
    `  async ${direction}${isTyped ? '(runner: QueryRunner): Promise<void>' : '(runner)'} {`,
    ...queries.map((query) => `    await runner.query(${argumentsOf(query)});`),
    ...(queries.length === 0 ? ['    // await runner.query(`…`);'] : []),
    '  }',
  ];
  return [
    ...(isTyped ? [`import type { MigrationInterface, QueryRunner } from 'typeorm';`, ''] : []),
    `${isExported ? 'export ' : ''}class ${name} ${isTyped ? 'implements MigrationInterface ' : ''}{`,
    `  name = '${name}';`,
    ...method('up', change.upQueries),
    ...method('down', change.downQueries.toReversed()),
    '}',
    ...(isExported ? [] : ['', `module.exports = { ${name} };`]),
    '',
  ].join('\n');
}

function argumentsOf({ query, parameters }: Query): string {
  // A template literal reads a carriage return as a line feed.
  const text = query.replace(/[\\`]|\$\{/g, '\\$&').replaceAll('\r', '\\r');
  const hasValues = Array.isArray(parameters) && parameters.length > 0;
  return `\`${text}\`${hasValues ? `, ${JSON.stringify(parameters)}` : ''}`;
}
