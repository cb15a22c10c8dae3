/** Turns a decorated class into beans, disposers and observers. */
import type { Refuse } from '../base/checks';
import { isAsyncMethod } from '../base/metadata';
import { wrapSubclassFields } from '../transaction/fields';
import { makeMethodTransactional, makeTransactional } from '../transaction/transactional';
import { mustNotBeAsync, type Bean, type Callable, type Dependency } from './bean';
import { isBeanType, isClass, keyOf, labelOf, notAType } from './bean-type';
import type { BeanType, Class } from './bean-type';
import { declarationsOf, type EventPhase, type Role } from './declarations';
import { dependencyAt } from './dependency';
import { fieldsOf, parametersOf, type InjectionPoint, type Member } from './injection-points';
import { interceptionOf } from './interceptors';
import type { Platform, Recipe } from './platform';
import { isNarrower } from './scope';

export interface Disposer extends Callable {
  readonly type: BeanType;
  readonly qualifier: string | undefined;
}

export interface Observer extends Callable {
  readonly type: Class;
  readonly during: EventPhase;
  readonly durable: string | undefined;
}

export type Schedule = Callable & NonNullable<Role['schedule']>;

/** A method that the container calls when something has happened. */
export type Listener = Observer | Schedule;

export interface ClassReading {
  readonly bean: Bean;
  readonly products: Bean[];
  readonly disposers: Disposer[];
  readonly listeners: Listener[];
}

type Members = Record<Member, (...args: unknown[]) => unknown>;

export function readClass(
  type: Class,
  platform: Platform,
  refuse: Refuse,
  supplied?: { readonly qualifier: string | undefined; readonly recipe: Recipe },
): ClassReading {
  const { scope = 'application', unit, roles, bindings } = declarationsOf(type);
  const read = (points: InjectionPoint[]): Dependency[] =>
    points.flatMap((point) => dependencyAt(type, point, supplied?.qualifier ?? unit, refuse) ?? []);
  const membersFor = (kind: Role['kind']): Member[] =>
    roles.filter((role) => role.kind === kind).map(({ member }) => member);

  const [parameters, fields] = [read(parametersOf(type)), read(fieldsOf(type))];
  const { needs = [], make, onNewMethod } = supplied?.recipe ?? {};
  const lifecycle = new Set(roles.flatMap((role) => (isListener(role) ? [] : role.member)));
  const isTransactional = [...parameters, ...fields].some(platform.impliesTransactions);
  const interception = interceptionOf(type, bindings, lifecycle);
  const bean: Bean = {
    name: labelOf(type, supplied?.qualifier),
    origin: 'class',
    type,
    qualifier: supplied?.qualifier,
    scope,
    args: [...needs, ...parameters],
    members: [...fields, ...interception.needs],
    make: make
      ? (args) => make(args.slice(0, needs.length), args.slice(needs.length))
      : (args) => Reflect.construct(type, args) as unknown,
    enhance(instance, members) {
      wrapSubclassFields(instance);
      if (isTransactional) makeTransactional(instance, lifecycle);
      for (const method of interception.methods) interception.apply(instance, method, members);
      if (!isTransactional && !interception.coversClass) return;
      onNewMethod?.(instance, (method) => {
        if (isTransactional) makeMethodTransactional(instance, method);
        if (interception.coversClass) interception.apply(instance, method, members);
      });
    },
    postConstruct: membersFor('PostConstruct'),
    preDestroy: membersFor('PreDestroy'),
  };

  const reading: ClassReading = { bean, products: [], disposers: [], listeners: [] };
  for (const role of roles) {
    const name = `${type.name}.${String(role.member)}`;
    const place = `@${role.kind} on ${name}`;
    if (role.kind === 'PostConstruct' && scope !== 'application' && isAsync(type, role)) {
      refuse(mustNotBeAsync(place, scope));
    }
    if (role.kind === 'PostConstruct' || role.kind === 'PreDestroy') continue;
    const isJob = role.schedule !== undefined || role.durable !== undefined;
    if (isJob && !role.isStatic && (scope === 'session' || scope === 'conversation')) {
      refuse(`${place}: a job runs in no ${scope}. Give its bean another scope.`);
    }
    if (role.schedule) {
      const injected = read(parametersOf(type, role.member));
      reading.listeners.push({ ...callable(name, bean, role, injected), ...role.schedule });
      continue;
    }
    if (!isBeanType(role.type)) {
      refuse(`${place}: its type ${notAType(role.type)}`);
      continue;
    }
    const { type: subject, qualifier, during = 'immediate', durable } = role;
    const points = role.isField ? [] : parametersOf(type, role.member);
    const injected = read(points.slice(role.kind === 'Produces' ? 0 : 1));
    const method = callable(name, bean, role, injected);
    if (role.kind === 'Produces') {
      reading.products.push(product(bean, role, subject, method, refuse));
    } else if (role.kind === 'Disposes') {
      reading.disposers.push({ ...method, type: subject, qualifier });
    } else if (!isClass(subject)) {
      refuse(`${place}: events are told apart by their class, so a token cannot be observed.`);
    } else if (isJob && during !== 'after-commit') {
      refuse(`${place}: durable needs { during: 'after-commit' }.`);
    } else if (scope === 'transaction' && during.startsWith('after') && !role.isStatic && !isJob) {
      refuse(`${place}: a transaction-scoped bean cannot be reached '${during}'. Widen its scope.`);
    } else {
      reading.listeners.push({ ...method, type: subject, during, durable });
    }
  }
  return reading;
}

function isListener({ kind }: Role): boolean {
  return kind === 'Observes' || kind === 'Scheduled';
}

function product(owner: Bean, role: Role, type: BeanType, method: Callable, refuse: Refuse): Bean {
  const { qualifier, scope = 'application' } = role;
  const place = `@Produces on ${method.name}`;
  if (scope !== 'application' && isAsync(owner.type as Class, role)) {
    refuse(mustNotBeAsync(place, scope));
  }
  if (!role.isStatic && scope !== 'dependent' && isNarrower(owner.scope, scope)) {
    refuse(
      `${place}: its scope is '${scope}', which outlives the '${owner.scope}' scope of ` +
        `${owner.name}. Add { scope: '${owner.scope}' }, or move it to another class.`,
    );
  }
  return {
    name: `${labelOf(type, qualifier)} from ${method.name}`,
    origin: 'producer',
    type,
    qualifier,
    scope,
    args: [...method.needs],
    members: [],
    make: (args) => method.call(args),
  };
}

function callable(name: string, owner: Bean, role: Role, injected: Dependency[]): Callable {
  const { member, isStatic, isField } = role;
  const receiver: Dependency = { place: name, type: owner.type, isReceiver: true, bean: owner };
  return {
    name,
    needs: isStatic ? injected : [receiver, ...injected],
    call(values, ...subject) {
      const self = (isStatic ? owner.type : values[0]) as Members;
      return isField ? self[member] : self[member]!(...subject, ...values.slice(isStatic ? 0 : 1));
    },
  };
}

function isAsync(type: Class, { member, isStatic, isField }: Role): boolean {
  const holder = isStatic ? type : keyOf(type);
  const method: unknown = isField ? undefined : (holder as Members)[member];
  return typeof method === 'function' && isAsyncMethod(method, holder, member);
}
