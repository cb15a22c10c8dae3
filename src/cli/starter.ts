/** What `init` writes. It needs nothing of Node's, and no glob, so every compiler and runner takes it. */
import { posix } from 'node:path';

export interface Layout {
  /** Where the config goes. */
  readonly folder: string;
  /** What an import of a source ends with. */
  readonly suffix: '' | '.js';
  /** Whether the tsconfig leaves `console` undeclared. */
  readonly lacksConsole: boolean;
}

export const TSCONFIG = `{
  "compilerOptions": {
    "target": "ES2022",
    "module": "nodenext",
    "types": ["node"],
    "strict": true,
    "experimentalDecorators": true,
    "isolatedModules": true,
    "skipLibCheck": true,
    "rootDir": ".",
    "outDir": "dist"
  },
  "include": ["ormconfig.ts", "src", "migrations"]
}
`;

const config = (
  notes: string,
  suffix: string,
): string => `import { defineConfig } from 'typeorm-units';
import * as migrations from './migrations/main/index${suffix}';
import { Note } from './${notes}/note${suffix}';

export default defineConfig({
  units: {
    main: {
      // For PostgreSQL, install pg and use: type: 'postgres', url: process.env.DATABASE_URL
      type: 'better-sqlite3',
      database: 'data/main.db',
      entities: [Note],
      migrations,
    },
  },
});
`;

const INDEX = `// The unit's migrations. migration:generate and migration:create add a line for each.
export {};
`;

const NOTE = `import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';

@Entity()
export class Note {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column('text')
  text!: string;
}
`;

const notebook = (suffix: string): string => `import type { EntityManager } from 'typeorm';
import { Transactional, Unit } from 'typeorm-units';
import { Note } from './note${suffix}';

export class Notebook {
  @Unit('main') private readonly manager!: EntityManager;

  /** Saves all of the notes, or none. */
  @Transactional()
  async add(...texts: string[]): Promise<void> {
    for (const text of texts) {
      if (text === '') throw new Error('A note cannot be empty.');
      await this.manager.insert(Note, { text });
    }
  }

  async list(): Promise<string[]> {
    const notes = await this.manager.find(Note, { order: { id: 'ASC' } });
    return notes.map((note) => note.text);
  }
}
`;

const demo = (
  up: string,
  suffix: string,
): string => `import { createContainer } from 'typeorm-units';
import config from '${up}/ormconfig${suffix}';
import { Notebook } from './notebook${suffix}';

// Its table comes from: npx typeorm-units migration:generate && npx typeorm-units migration:run
async function main(): Promise<void> {
  const app = await createContainer(config, { beans: [Notebook] });
  try {
    const notebook = app.get(Notebook);
    await notebook.add('first', 'second');
    await notebook.add('third', '').catch((error: Error) => {
      console.log('Rolled back:', error.message);
    });
    console.log('Saved:', await notebook.list());
  } finally {
    await app.close();
  }
}

void main();
`;

/** By path, with the demo last. */
export function starterFiles({ folder, suffix, lacksConsole }: Layout): Map<string, string> {
  const notes = folder === '.' ? 'src/notes' : 'notes';
  const types = lacksConsole ? '/// <reference types="node" />\n' : '';
  const files = [
    ['ormconfig.ts', config(notes, suffix)],
    ['migrations/main/index.ts', INDEX],
    [`${notes}/note.ts`, NOTE],
    [`${notes}/notebook.ts`, notebook(suffix)],
    [`${notes}/demo.ts`, types + demo(posix.relative(notes, '.'), suffix)],
  ] as const;
  return new Map(files.map(([file, text]) => [posix.join(folder, file), text]));
}
