import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { isObject } from '../base/objects';
import type { Picture } from './picture';

interface StandIn {
  /** The caller's object, which is the one that listeners get. */
  readonly values: ObjectLiteral;
  /** Takes over what the listeners have changed. */
  refresh(): void;
}

const standIns = new WeakMap<object, StandIn>();

/** A copy of an update's values for our rules to write into, since the values may be a constant. */
export function standInFor(
  metadata: EntityMetadata,
  values: ObjectLiteral,
  adjust?: (copy: ObjectLiteral) => void,
): ObjectLiteral {
  const copy: ObjectLiteral = {};
  const refresh = (): void => {
    for (const key of Object.keys(copy)) delete copy[key];
    Object.assign(copy, copyOf(metadata, values));
    adjust?.(copy);
  };
  refresh();
  standIns.set(copy, { values, refresh });
  return copy;
}

export function standInOf(copy: ObjectLiteral | undefined): StandIn | undefined {
  return copy && standIns.get(copy);
}

function copyOf({ embeddeds }: Picture['owner'], values: ObjectLiteral): ObjectLiteral {
  const copy = { ...values };
  for (const embedded of embeddeds) {
    const inner: unknown = copy[embedded.propertyName];
    if (isObject(inner)) copy[embedded.propertyName] = copyOf(embedded, inner);
  }
  return copy;
}
