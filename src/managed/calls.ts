/** Brings a context into a transactional call, and sees to it when the call returns. */
import { andThen, attempt, ensure, ignore, isThenable } from '../base/maybe-promise';
import type { MaybePromise } from '../base/maybe-promise';
import { commitsDespite, managedCalls, type Call } from '../transaction/call';
import type { Frame } from '../transaction/context';
import { CONTEXT, persistence } from '../transaction/contexts';
import { inFlight } from '../transaction/join';
import { Attachment, Context } from './attachment';
import { Coordinator } from './coordinator';
import { refuseChanges } from './read-only';
import { NO_SCOPE, scopeOf, withScope } from './scope';

type Body = (frame: Frame) => unknown;

const STORED = ['committed', 'prepared', 'unknown'];

export function manageCalls(): void {
  managedCalls.run ??= run;
}

function run(call: Call, frame: Frame, body: Body): unknown {
  const level = frame.level!;
  const { transaction } = level;
  if (!frame.isOwner) return join(call, frame, body);
  if (!level.parent) return begin(call, frame, body);
  const coordinator = transaction.contexts as Coordinator | undefined;
  if (!coordinator) return join(call, frame, body);
  if (!call.isAsync || scopeOf(frame)?.within) {
    coordinator.savepointMade(level);
    return join(call, frame, body);
  }
  // Savepoints share their objects, so each has its turn from its start, not from its first statement.
  const opened = coordinator.inTurn({ ...frame, level: level.parent }, () => {
    coordinator.savepointMade(level);
    return transaction.savepoints!.inTurn(level, '', false, ignore);
  });
  return andThen(opened, () => join(call, frame, body));
}

function begin({ options: { managed, name } }: Call, frame: Frame, body: Body): unknown {
  if (managed === false) return body(frame);
  const attachment = attach(contextFor(managed), name, frame);
  attachment.writers = frame.level!.transaction.readOnly ? 0 : 1;
  Coordinator.of(attachment.transaction).scope = { ...NO_SCOPE, attachment };
  return body(frame);
}

function join(call: Call, frame: Frame, body: Body): unknown {
  const { managed, name, readOnly } = call.options;
  const scope = scopeOf(frame);
  const current = scope?.attachment;
  const isShared =
    typeof managed === 'object'
      ? contextFor(managed) === current?.context
      : !managed || (current && current.context.kind !== 'default');
  const run: Body = isShared
    ? body
    : (inside) => bringIn(call, inside, body, attach(contextFor(managed), name, inside));
  // An extended context keeps what a read-only call changes for a later one.
  const isExtended = typeof managed === 'object' || current?.context.kind === 'extended';
  if (!readOnly || !current?.writers || isExtended) return run(frame);
  const inside = withScope(frame, { ...scope!, given: new Map() });
  return atReturn(call, inside, run, () => refuseChanges(inside));
}

/** For a call that has a context of its own in a transaction that goes on after it. */
function bringIn(call: Call, frame: Frame, body: Body, attachment: Attachment): unknown {
  const { transaction, context } = attachment;
  const coordinator = Coordinator.of(transaction);
  const scope = scopeOf(frame) ?? NO_SCOPE;
  const given = context.kind === 'extended' ? undefined : scope.given;
  const inside = withScope(frame, { ...scope, attachment, given });
  const writers = transaction.readOnly || frame.readOnlyCall !== undefined ? 0 : 1;
  attachment.writers += writers;
  const leave = (): void => {
    attachment.writers -= writers;
    // An extended one has yet to hear of what the transaction writes from here on.
    if (context.kind === 'extended') return;
    coordinator.attachments.delete(attachment);
    attachment.isOver = true;
  };
  return ensure(
    () => atReturn(call, inside, body, () => coordinator.finish(attachment, inside, true)),
    leave,
  );
}

/** Runs `finish` after the body, unless its work is going to be undone. */
function atReturn(call: Call, frame: Frame, body: Body, finish: () => MaybePromise<void>): unknown {
  let isSync = true;
  const finished = (): MaybePromise<void> => {
    const level = frame.level!.effective;
    if (level.ended || level.failure || level.isRollbackRequested) return undefined;
    if (!isSync) return finish();
    // A synchronous method cannot wait, so the commit does.
    void inFlight(level, finish, () => ({ what: `the write of '${call.options.name}' failed` }));
  };
  const result = attempt(
    () => body(frame),
    (value) => andThen(finished(), () => value),
    (error) =>
      andThen(commitsDespite(call, error) ? finished() : undefined, () => {
        throw error;
      }),
  );
  isSync = !isThenable(result);
  return result;
}

function contextFor(managed: Call['options']['managed']): Context {
  if (typeof managed === 'object') return Reflect.get(managed, CONTEXT) as Context;
  return new Context(managed ? 'asked' : 'default');
}

function attach(context: Context, name: string, frame: Frame): Attachment {
  const level = frame.level!.effective;
  const { transaction } = level;
  const current = scopeOf(frame)?.attachment;
  const outer = context.kind === 'asked' ? current : undefined;
  const known = context.attachmentIn(transaction, `'${name}'`);
  const attachment = known ?? new Attachment(context, frame, outer);
  persistence.isUsed = true;
  Coordinator.of(transaction).attachments.add(attachment);
  if (context.kind !== 'extended') {
    if (level.parent) attachment.mark(level, () => level.root.state === 'active');
    return attachment;
  }
  // What a failed transaction has changed must not wait for the next one.
  const mayBeStored = (unit: string): boolean =>
    transaction.branches.some((branch) => branch.unit === unit && STORED.includes(branch.state));
  attachment.mark(level, (unit) => !mayBeStored(unit));
  return attachment;
}
