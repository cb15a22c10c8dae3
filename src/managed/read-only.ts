/** A change that a read-only call makes would be lost, or stored against its word. */
import { TransactionStateError } from '../base/errors';
import type { Frame } from '../transaction/context';
import type { Attachment } from './attachment';
import type { Entry } from './entry';
import type { Property } from './layout';
import { scopeOf } from './scope';

/** For a read-only call that has joined a transaction which may write. */
export function refuseChanges(frame: Frame): void {
  for (const [entry, state] of scopeOf(frame)?.given ?? []) {
    const changes = entry.changes().filter((property) => entry.differs(property, state));
    refuse(frame.readOnlyCall!, entry, changes);
  }
}

export function refuseAnyChange({ context, frame, transaction }: Attachment): void {
  for (const { entries } of context.rows.values()) {
    for (const entry of entries.values())
      if (entry.hasChanges())
        refuse(frame.readOnlyCall ?? transaction.name, entry, entry.changes());
  }
}

function refuse(call: string, { layout, known }: Entry, changes: readonly Property[]): void {
  // A tree repository fills in the parents itself.
  const change = changes.find(
    ({ relation, at }) => !relation?.isTreeParent || known.stored[at] !== undefined,
  );
  if (!change) return;
  const { propertyPath } = (change.column ?? change.relation)!;
  throw new TransactionStateError(
    `'${call}' is read-only, but has changed ${layout.metadata.name}.${propertyPath} of a managed ` +
      `entity. Set readOnly: false on it, or change a copy.`,
  );
}
