import { didYouMean, quoted } from '../base/suggest';
import { isClass, labelOf, type BeanType, type Class } from './bean-type';
import { declarationsOf } from './declarations';
import { fieldsOf } from './injection-points';

/** Comments, white space, and the block in which esbuild keeps a class's name. */
const FILLER = /\/\*[^]*?\*\/|\/\/.*|static\s*\{\s*[\w$]+\(this,\s*"[^"]*"\);?\s*\}|\s/g;

/** `abstract` is erased, but a class with nothing left in it is of no use as a bean either way. */
export function looksAbstract(type: Class): boolean {
  if (Object.getPrototypeOf(type) !== Function.prototype) return false;
  const source = Function.prototype.toString.call(type).replace(FILLER, '');
  return /^class[\w$]*\{\}$/.test(source) && !declarationsOf(type).scope && !fieldsOf(type).length;
}

/** Why nothing can be injected, and what to do. `qualifiers` are those that the type has. */
export function unsatisfied(
  type: BeanType,
  qualifier: string | undefined,
  qualifiers: readonly string[],
  noDefaultHint: string,
): string {
  const problem = `no bean provides ${labelOf(type, qualifier)}`;
  if (qualifiers.length > 0) {
    return qualifier === undefined
      ? `${problem} without a qualifier. Name one of ${quoted(qualifiers)}${noDefaultHint}.`
      : `${problem}.${didYouMean(qualifier, qualifiers)} Its qualifiers are ${quoted(qualifiers)}.`;
  }
  if (isClass(type) && qualifier === undefined) {
    return `${problem}. List it in beans or, if it is abstract, a class that extends or produces it.`;
  }
  const options = qualifier === undefined ? '' : `, { qualifier: '${qualifier}' }`;
  return `${problem}. List in beans a class that has a @Produces(${type.name}${options}).`;
}
