#!/usr/bin/env node
import 'reflect-metadata';
import { createRequire } from 'node:module';
import { InstanceChecker } from 'typeorm';
import { ConfigurationError, messageOf } from '../base/errors';
import { notOneOf } from '../base/suggest';
import { UsageError, type Context, type Outcome } from './command';
import { check } from './commands/check';
import { create } from './commands/create';
import { generate } from './commands/generate';
import { init } from './commands/init';
import { listJobs, retryJobs } from './commands/jobs';
import { revert, run, show } from './commands/migrate';
import { recover } from './commands/recover';
import { findConfig, loadConfig } from './config-file';
import { Terminal } from './terminal';
import { helpFor, parseCommandLine, type Invocation } from './usage';

const WITH_CONFIG = {
  check,
  'migration:create': create,
  'migration:generate': generate,
  'migration:run': run,
  'migration:revert': revert,
  'migration:show': show,
  recover,
  jobs: listJobs,
  'jobs:retry': retryJobs,
};

const args = process.argv.slice(2);
const terminal = new Terminal(args.includes('--json'));
let isEnding = false;

async function main(): Promise<Outcome> {
  const invocation = parseCommandLine(args);
  const { command, flags } = invocation;
  if (flags.version) {
    const { version } = createRequire(__filename)('../../package.json') as { version: string };
    return { data: { version }, lines: [version], problems: [] };
  }
  if (flags.help || args.length === 0) {
    const lines = helpFor(command);
    return { data: { help: lines.join('\n') }, lines, problems: [] };
  }
  if (!command) throw new UsageError('Name a command.');
  return command === 'init' ? init() : WITH_CONFIG[command](await contextOf(invocation));
}

async function contextOf({ flags, argument }: Invocation): Promise<Context> {
  const configFile = findConfig(flags.config);
  const settings = await terminal.during('Loading the config', () => loadConfig(configFile));
  const units = [...settings.units].map(([name, source]) => {
    return { name, options: InstanceChecker.isDataSource(source) ? source.options : source };
  });
  terminal.hidePasswordsOf(units);
  const unknown = flags.unit?.find((name) => !settings.units.has(name));
  if (unknown) throw new UsageError(`--unit ${notOneOf(unknown, [...settings.units.keys()])}`);
  const chosen = units.filter(({ name }) => flags.unit?.includes(name) ?? true);
  return { configFile, settings, units, chosen, flags, argument, terminal };
}

function fail(error: unknown): void {
  const isUsage = error instanceof UsageError;
  const messages = error instanceof ConfigurationError ? error.problems : [messageOf(error)];
  const problems = isUsage ? [`${error.message} See 'typeorm-units --help'.`] : messages;
  end({ data: {}, lines: [], problems: problems.map((p) => terminal.redact(p)) }, isUsage ? 2 : 1);
}

/** Exits outright: the config may have left a timer or a connection of its own open. */
function end(outcome: Outcome, exitCode = outcome.problems.length > 0 ? 1 : 0): void {
  if (isEnding) return;
  isEnding = true;
  void terminal.finish(outcome).then(() => process.exit(exitCode));
}

process.on('uncaughtException', fail);
process.on('beforeExit', () =>
  fail('The config or a migration awaits a promise that never settles.'),
);
main().then(end, fail);
