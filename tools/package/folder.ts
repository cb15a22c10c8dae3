import { spawn } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';

export const CHECKOUT = join(__dirname, '../..');

const MINUTE = 60_000;

/** What `npm run` and tsx have set would tie a child to the checkout. */
const ENVIRONMENT = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) =>
      !/^(npm_(package|lifecycle|config_local_prefix)|NODE_(PATH|OPTIONS)|TSX_|FORCE_COLOR)/.test(
        name,
      ),
  ),
);

const PATH = process.env.PATH?.split(delimiter)
  .filter((folder) => !folder.endsWith(join('node_modules', '.bin')))
  .join(delimiter);

/** A folder outside the checkout, used as a user would. */
export class Folder {
  /** For the programs that run in it. npx must not fetch one that is missing. */
  readonly env: NodeJS.ProcessEnv = {
    ...ENVIRONMENT,
    PATH,
    npm_config_yes: 'false',
    NO_COLOR: '1',
  };

  constructor(readonly path: string) {
    mkdirSync(path, { recursive: true });
  }

  child(name: string): Folder {
    return new Folder(join(this.path, name));
  }

  has(file: string): boolean {
    return existsSync(join(this.path, file));
  }

  read(file: string): string {
    return readFileSync(join(this.path, file), 'utf8');
  }

  write(file: string, content: string | object): void {
    const text = typeof content === 'string' ? content : JSON.stringify(content);
    mkdirSync(dirname(join(this.path, file)), { recursive: true });
    writeFileSync(join(this.path, file), text);
  }

  install(...packages: string[]): Promise<string> {
    if (!this.has('package.json')) this.write('package.json', { private: true });
    const flags = ['--prefer-offline', '--no-audit', '--no-fund'];
    return this.run('npm', ['install', ...flags, ...packages], 20 * MINUTE);
  }

  /** Links an installed package and its commands. Call it last: `npm install` would remove them. */
  link(name: string, target = join(CHECKOUT, 'node_modules', name)): void {
    if (this.has(`node_modules/${name}`)) return;
    const { bin = {} } = JSON.parse(readFileSync(join(target, 'package.json'), 'utf8')) as {
      bin?: string | Record<string, string>;
    };
    const commands = Object.entries(typeof bin === 'string' ? { [name]: bin } : bin);
    const links = commands.map(([command, file]) => [`.bin/${command}`, join(target, file)]);
    for (const [path, to] of [[name, target], ...links]) {
      mkdirSync(dirname(join(this.path, 'node_modules', path!)), { recursive: true });
      symlinkSync(to!, join(this.path, 'node_modules', path!));
    }
  }

  /** Runs a command of a package that is installed here, without the second that npx takes. */
  bin(command: string, ...args: string[]): Promise<string> {
    return this.run(join(this.path, 'node_modules/.bin', command), args);
  }

  /** Gives stdout. Fails unless the program ends by itself, with exit code 0. */
  run(program: string, args: readonly string[], limitMs = 3 * MINUTE): Promise<string> {
    const child = spawn(program, args, { cwd: this.path, env: this.env });
    const output = { stdout: '', stderr: '' };
    child.stdout.on('data', (chunk) => (output.stdout += chunk));
    child.stderr.on('data', (chunk) => (output.stderr += chunk));
    return new Promise((resolve, reject) => {
      const fail = (how: string): void =>
        reject(new Error(`${program} ${args.join(' ')} ${how}\n${output.stdout}${output.stderr}`));
      const timer = setTimeout(() => {
        child.kill();
        fail(`did not end by itself within ${limitMs / 1000} s`);
      }, limitMs);
      child.on('error', (error) => fail(`did not start: ${error.message}`));
      child.on('close', (code, signal) => {
        clearTimeout(timer);
        if (code === 0) resolve(output.stdout);
        else fail(`ended with ${code ?? signal}`);
      });
    });
  }
}

/** The package at the version that the checkout has installed. */
export function pinned(name: string): string {
  const manifest = readFileSync(join(CHECKOUT, 'node_modules', name, 'package.json'), 'utf8');
  return `${name}@${(JSON.parse(manifest) as { version: string }).version}`;
}

export function tool(name: string): string {
  return join(CHECKOUT, 'node_modules/.bin', name);
}
