/**
 * Follows a page of the installed manual. A block that begins with `// name` is saved under that
 * name. An `sh` block is run, and a `text` block after it is all that it may print.
 */
import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import type { Folder } from './folder';
import type { Store } from './store';

interface Block {
  readonly language: string;
  readonly text: string;
  readonly place: string;
}

export class Reader {
  /** The folder in which the recipes' common steps have been taken. */
  #common: Promise<Folder> | undefined;

  constructor(
    private readonly store: Store,
    private readonly scratch: Folder,
  ) {}

  /** First come the pages to which this one sends its reader. */
  async follow(page: string, project: Folder): Promise<void> {
    const markdown = this.#read(page);
    assert(markdown.includes('```text'), `${page} shows no output.`);
    if (markdown.includes('(../recipes.md#to-run-one)')) {
      this.#common ??= this.#take('docs/recipes.md', this.scratch.child('common'));
      cpSync((await this.#common).path, project.path, { recursive: true });
    }
    if (markdown.includes('(../examples.md)')) await this.#take('docs/examples.md', project);
    await this.#take(page, project);
    // tsx and the test runners check no types.
    await project.bin('tsc', '--noEmit');
  }

  async #take(page: string, project: Folder): Promise<Folder> {
    project.env.npm_config_loglevel = 'error';
    let printed: string | undefined;
    for (const { language, text, place } of blocksOf(page, this.#read(page))) {
      if (language === 'text') {
        assert(printed !== undefined, `${place}: no commands come before this output.`);
        assert(
          matches(printed, text),
          `${place} says:\n${text}\nbut this was printed:\n${printed}`,
        );
      }
      printed = language === 'sh' ? await runCommands(text, project, this.store) : undefined;
      if (language === 'sh' || language === 'text') continue;
      const file = /^\/\/ ([\w./-]+\.\w+)\n/.exec(text)?.[1];
      assert(file, `${place}: the block does not begin with the name of its file.`);
      project.write(file, text);
    }
    return project;
  }

  #read(page: string): string {
    return this.store.folder.read(`node_modules/typeorm-units/${page}`);
  }
}

function blocksOf(page: string, markdown: string): Block[] {
  return [...markdown.matchAll(/^```(\w*)\n([^]*?)^```/gm)].map(
    ({ 1: language, 2: text, index }) => ({
      language: language!,
      text: text!,
      place: `${page}:${markdown.slice(0, index).split('\n').length}`,
    }),
  );
}

async function runCommands(text: string, project: Folder, store: Store): Promise<string> {
  // These are for a clone, and CI runs them in one.
  if (text.startsWith('npm ci')) return '';
  let printed = '';
  for (const line of text.trim().split('\n')) {
    const packages = /^npm install (?:--save-dev )?([^#]+)/.exec(line)?.[1];
    if (packages) {
      // As npm does, which would otherwise take a folder further up for the project.
      if (!project.has('package.json')) project.write('package.json', {});
      store.provide(project, packages.trim().split(' '));
    } else {
      printed += await project.run('sh', ['-c', `exec 2>&1; ${line}`]);
    }
  }
  // The command says every five seconds that it is still at work.
  return printed.replace(/^.* \(\d+ s\)\n/gm, '');
}

/** A line `…` stands for any lines, and a migration's timestamp for any other. */
function matches(printed: string, expected: string): boolean {
  const pattern = expected
    .replace(/[$()*+.?[\\\]^{|}]/g, '\\$&')
    .replace(/\d{13}/g, '\\d{13}')
    .replace(/^…\n/gm, '(.*\\n)*');
  return new RegExp(`^${pattern}$`).test(printed);
}
