import {
  aCount,
  aDuration,
  anArray,
  asGiven,
  aString,
  checkKeys,
  must,
  type Refuse,
} from '../base/checks';
import { isObject, isKeyed } from '../base/objects';
import { isBeanType, isClass, notAType, type BeanType, type Class } from './bean-type';

export interface ContainerOptions {
  /** The classes to start from. Those that they inject need no listing. */
  readonly beans?: readonly Class[];
  /** Ready-made values to use in place of beans, such as mocks. */
  readonly overrides?: readonly Override[];
  /** Default: 30 idle minutes, and 10 000 sessions. */
  readonly sessions?: IdleLimits;
  /** Default: 10 idle minutes, and 20 conversations in each session. */
  readonly conversations?: IdleLimits;
}

/** The value is injected as it is. It gets no injection, interceptor or disposal. */
export interface Override {
  readonly type: BeanType;
  readonly qualifier?: string;
  readonly value: unknown;
}

export interface IdleLimits {
  /** How long one lives after its last request. */
  readonly idleTimeoutMs?: number;
  /** Beyond this many, the one that has been idle longest is ended. */
  readonly max?: number;
}

export interface CheckedOptions extends Required<ContainerOptions> {
  readonly sessions: Required<IdleLimits>;
  readonly conversations: Required<IdleLimits>;
}

const anObject = must('an object', isObject);
const CHECKS = { beans: anArray, overrides: anArray, sessions: anObject, conversations: anObject };

/** Leaves out what it refuses, so that the rest can still be checked. */
export function readOptions(options: ContainerOptions, refuse: Refuse): CheckedOptions {
  if (!isKeyed(options))
    refuse('The options of createContainer() must be an object: { beans: [ … ] }.');
  const given: ContainerOptions = isKeyed(options) ? checkKeys(options, CHECKS, refuse) : {};
  const limits = (key: 'sessions' | 'conversations'): IdleLimits =>
    checkKeys(given[key] ?? {}, { idleTimeoutMs: aDuration, max: aCount }, (problem) =>
      refuse(`${key}.${problem}`),
    );

  const beans = (given.beans ?? []).filter((type: unknown, index) => {
    if (isClass(type)) return true;
    refuse(`beans[${index}] ${type === undefined ? notAType(type) : 'must be a class.'}`);
    return false;
  });
  const overrides = (given.overrides ?? []).filter((override: Override | undefined, index) => {
    const inEntry: Refuse = (problem) => refuse(`overrides[${index}].${problem}`);
    if (!isBeanType(override?.type)) return void inEntry(`type ${notAType(override?.type)}`);
    checkKeys(override, { type: asGiven, qualifier: aString, value: asGiven }, inEntry);
    if (override.value === undefined) inEntry('value is missing.');
    return true;
  });
  return {
    beans,
    overrides,
    sessions: { idleTimeoutMs: 30 * 60_000, max: 10_000, ...limits('sessions') },
    conversations: { idleTimeoutMs: 10 * 60_000, max: 20, ...limits('conversations') },
  };
}
