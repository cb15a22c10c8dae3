/** What `init` writes. It runs as CommonJS and as ESM, under tsx and compiled by tsc. */
import type { ModuleFormat } from './loader/source-files';

export const DEMO = 'src/notes/demo.ts';

export const TSCONFIG = `{
  "compilerOptions": {
    "target": "ES2022",
    "module": "nodenext",
    "types": ["node"],
    "strict": true,
    "experimentalDecorators": true,
    "skipLibCheck": true,
    "rootDir": ".",
    "outDir": "dist"
  },
  "include": ["ormconfig.ts", "src", "migrations"]
}
`;

const config = (folder: string): string => `import { join, relative } from 'node:path';
import { defineConfig } from 'typeorm-units';
import { Note } from './src/notes/note.js';

// Relative, because a glob would misread brackets in the path that leads to the project.
const here = relative('.', ${folder});

export default defineConfig({
  units: {
    main: {
      // For PostgreSQL, install pg and use: type: 'postgres', url: process.env.DATABASE_URL
      type: 'better-sqlite3',
      database: 'data/main.db',
      entities: [Note],
      migrations: [join(here, 'migrations/main/*.{ts,js}')],
    },
  },
});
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

const NOTEBOOK = `import type { EntityManager } from 'typeorm';
import { Transactional, Unit } from 'typeorm-units';
import { Note } from './note.js';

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

const MAIN = `import { createContainer } from 'typeorm-units';
import config from '../../ormconfig.js';
import { Notebook } from './notebook.js';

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

export function starterFiles(format: ModuleFormat): Map<string, string> {
  return new Map([
    ['ormconfig.ts', config(format === 'module' ? 'import.meta.dirname' : '__dirname')],
    ['src/notes/note.ts', NOTE],
    ['src/notes/notebook.ts', NOTEBOOK],
    [DEMO, MAIN],
  ]);
}
