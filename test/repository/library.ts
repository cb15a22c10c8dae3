import {
  Column,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
} from 'typeorm';
import { openUnits, type UnitsConfig } from 'typeorm-units';
import { createDatabase, type Kind, type TestDatabase } from '../support/databases';

export class Address {
  @Column('varchar', { nullable: true }) city!: string | null;
}

@Entity()
export class Author {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') name!: string;
  @Column(() => Address) address!: Address;
  @OneToMany(() => Book, (book) => book.author) books!: Book[];
}

@Entity()
export class Tag {
  @PrimaryColumn('varchar') name!: string;
}

@Entity()
export class Book {
  @PrimaryColumn('int') id!: number;
  @Column('varchar', { nullable: true }) title!: string | null;
  @Column('int', { nullable: true }) pages!: number | null;
  @Column('boolean', { default: false }) loggedIn!: boolean;
  @Column('varchar', { default: '' }) termsAndConditions!: string;
  @Column({ type: Date, nullable: true }) published!: Date | null;
  @Column('varchar', { select: false, default: '' }) secret!: string;
  @ManyToOne(() => Author, (author) => author.books) author!: Author | null;
  @ManyToMany(() => Tag) @JoinTable() tags!: Tag[];
}

export const LIBRARY = [Author, Book, Tag];

/** With options, a manager's save is TypeORM's own. */
export const BY_TYPEORM = {};

export const idsOf = (entities: { id: unknown }[]) => entities.map(({ id }) => id);
export const sortedIds = (entities: { id: any }[]) =>
  idsOf(entities).sort((a: any, b: any) => a - b);

export async function collect<T>(items: AsyncIterable<T>) {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** `open` gives one unit, `main`, with empty tables, and the statements that it is sent. */
export function useUnit(kind: Kind, entities: any[]) {
  let database: TestDatabase;
  beforeAll(async () => {
    database = await createDatabase(kind);
  });

  return async function open({ unit, ...rest }: Partial<UnitsConfig> & { unit?: any } = {}) {
    await database.reset();
    if (unit?.schema) await database.query(`CREATE SCHEMA IF NOT EXISTS ${unit.schema}`);
    const sent: string[] = [];
    const quiet = () => {};
    const logger = {
      logQuery: (sql: string) => /^(SELECT|INSERT|UPDATE|DELETE)/i.test(sql) && sent.push(sql),
      ...{ logQueryError: quiet, logQuerySlow: quiet, logSchemaBuild: quiet, log: quiet },
    };
    const main = { ...database.options, entities, synchronize: true, logger, ...unit };
    const units = await openUnits({ units: { main }, ...rest });
    sent.length = 0;
    return { units, manager: units.manager(), sent, database };
  };
}
