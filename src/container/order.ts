/** The order in which beans are made. Nothing here recurses, so a chain may be of any length. */
import type { Refuse } from '../base/checks';
import { isDirect, type Bean, type Dependency } from './bean';

type Edges = (bean: Bean) => readonly Bean[];

/** Sets each bean's `group`, and gives the beans with what they need before them. */
export function arrange(beans: readonly Bean[], refuse: Refuse): Bean[] {
  const neededBy = new Map(beans.map((bean) => [bean, [] as Bean[]]));
  const needs: Edges = (bean) => directNeeds(bean).filter((need) => neededBy.has(need));
  for (const bean of beans) for (const need of needs(bean)) neededBy.get(need)!.push(bean);

  // Kosaraju's algorithm: each walk against the edges finds one set of beans that need each other.
  const seen = new Set<Bean>();
  const groups = postOrder(beans, needs)
    .reverse()
    .map((bean) => postOrder([bean], (next) => neededBy.get(next)!, seen));
  return groups.reverse().flatMap((members) => {
    const inGroup = new Set(members);
    const first: Edges = (bean) => neededFirst(bean).filter((need) => inGroup.has(need));
    const onCycle = (path: Bean[]): void => refuse(cycleProblem(path));
    const group = postOrder(members.toReversed(), first, new Set(), onCycle);
    for (const bean of group) bean.group = group;
    return group;
  });
}

/** Whether `bean` cannot be made without `other`. */
export function dependsOn(bean: Bean, other: Bean): boolean {
  return postOrder([bean], directNeeds).includes(other);
}

function directNeeds(bean: Bean): Bean[] {
  return targets(bean, [...bean.args, ...bean.members]);
}

/** A dependent bean is made whole each time, so its fields cannot be left for later. */
function neededFirst(bean: Bean): Bean[] {
  return bean.scope === 'dependent' ? directNeeds(bean) : targets(bean, bean.args);
}

function targets(owner: Bean, dependencies: readonly Dependency[]): Bean[] {
  return dependencies.filter((need) => isDirect(owner, need)).map(({ bean }) => bean!);
}

function cycleProblem(path: readonly Bean[]): string {
  const remedy = path.every(({ scope }) => scope === 'dependent')
    ? `Give one of them a scope other than 'dependent'.`
    : `Inject one of them into a field instead of a parameter.`;
  const names = path.map(({ name }) => name).join(' -> ');
  return `These beans form a cycle, so none can be made first: ${names}. ${remedy}`;
}

function postOrder(
  roots: readonly Bean[],
  edges: Edges,
  seen = new Set<Bean>(),
  onCycle?: (path: Bean[]) => void,
): Bean[] {
  const finished = new Set<Bean>();
  const path: Bean[] = [];
  const pending = [roots.values()];
  while (pending.length > 0) {
    const { done, value: bean } = pending.at(-1)!.next();
    if (done) {
      pending.pop();
      if (path.length > 0) finished.add(path.pop()!);
    } else if (!seen.has(bean)) {
      seen.add(bean);
      path.push(bean);
      pending.push(edges(bean).values());
    } else if (onCycle && !finished.has(bean)) {
      onCycle([...path.slice(path.indexOf(bean)), bean]);
    }
  }
  return [...finished];
}
