/** Object classes from their definitions and content rules (RFC 4512, sections 4.1.1 and 4.1.6). */
import { type AttributeType, byLabel, MAX_INHERITANCE_DEPTH, labelsOf } from './attribute-types.js';
import { quote } from '../common/errors.js';
import type { Definition } from './parse-definition.js';

export interface ObjectClass {
  readonly oid: string;
  readonly names: readonly string[];
  /** The first name, else the OID. */
  readonly name: string;
  /** `name` in lower case. */
  readonly key: string;
  readonly description?: string;
  readonly kind: 'structural' | 'auxiliary' | 'abstract';
  /** Itself and all its ancestors, nearest first. */
  readonly lineage: ReadonlySet<ObjectClass>;
  /** These two include what is inherited and what content rules add. No type is in both. */
  readonly must: readonly AttributeType[];
  readonly may: readonly AttributeType[];
  /** The auxiliary classes that content rules allow with it. */
  readonly auxiliaries: readonly ObjectClass[];
}

/** The keys of the attributes on which equality also matches other values: a subclass, or a category's short name. */
export const CLASS_ATTRIBUTE_KEYS: ReadonlySet<string> = new Set([
  'objectclass',
  'structuralobjectclass',
  'objectcategory',
]);

export function allows({ must, may }: ObjectClass, type: AttributeType): boolean {
  return must.includes(type) || may.includes(type);
}

interface BuildOptions {
  readonly contentRules: readonly Definition[];
  attribute(name: string): AttributeType;
  warn(message: string): void;
}

type Draft = { -readonly [Field in keyof ObjectClass]: ObjectClass[Field] };

export function buildObjectClasses(
  definitions: readonly Definition[],
  buildOptions: BuildOptions,
): ObjectClass[] {
  const index = byLabel(definitions, labelsOf);
  const classes = new Map(definitions.map((definition) => [definition, draftOf(definition)]));
  const ruleOf = new Map(
    buildOptions.contentRules.map((rule) => [index.get(rule.oid.toLowerCase()), rule] as const),
  );
  const classesOf = (found: (Definition | undefined)[]): ObjectClass[] =>
    [...new Set(found)].flatMap((definition) => (definition && classes.get(definition)) ?? []);

  for (const [definition, draft] of classes) {
    const lineage = lineageOf(definition, index, buildOptions);
    // RFC 4512 has no inheritance of content rules, but Active Directory, their one real user, does.
    const sources = [...lineage, ...lineage.flatMap((ancestor) => ruleOf.get(ancestor) ?? [])];
    const listed = (keyword: string, among = sources): string[] =>
      among.flatMap(({ fields }) => fields.get(keyword) ?? []);
    const types = (keyword: string): Set<AttributeType> =>
      new Set(listed(keyword).map((name) => buildOptions.attribute(name)));

    const must = types('MUST');
    const precluded = types('NOT');
    draft.lineage = new Set(classesOf(lineage));
    draft.must = [...must];
    draft.may = [...types('MAY')].filter((type) => !must.has(type) && !precluded.has(type));
    draft.auxiliaries = classesOf(listed('AUX').map((name) => index.get(name.toLowerCase())));
  }
  return [...classes.values()];
}

function draftOf({ oid, fields }: Definition): Draft {
  const names = fields.get('NAME') ?? [];
  const name = names[0] ?? oid;
  const key = name.toLowerCase();
  const abstract = fields.has('ABSTRACT') || key === 'top';
  return {
    oid,
    names,
    name,
    key,
    description: fields.get('DESC')?.[0],
    kind: abstract ? 'abstract' : fields.has('AUXILIARY') ? 'auxiliary' : 'structural',
    lineage: new Set(),
    must: [],
    may: [],
    auxiliaries: [],
  };
}

function lineageOf(
  definition: Definition,
  index: Map<string, Definition>,
  buildOptions: BuildOptions,
): Definition[] {
  const name = quote(definition.fields.get('NAME')?.[0] ?? definition.oid);
  const top = index.get('top');
  const lineage = new Set([definition]);
  // A Set's iterator also visits items that are added during the loop, each once, so a cycle ends.
  for (const member of lineage) {
    for (const label of member.fields.get('SUP') ?? []) {
      const superior = index.get(label.toLowerCase());
      if (superior === definition && superior !== top) {
        buildOptions.warn(`The object class ${name} is among its own superiors.`);
      } else if (superior) {
        lineage.add(superior);
      } else if (member === definition && !/^(top|2\.5\.6\.0)$/i.test(label)) {
        buildOptions.warn(`The object class ${name} has the superior ${quote(label)}, which is not defined.`);
      }
    }
    if (lineage.size > MAX_INHERITANCE_DEPTH) {
      buildOptions.warn(
        `The object class ${name} has more than ${MAX_INHERITANCE_DEPTH} superiors, so it inherits nothing.`,
      );
      return [definition];
    }
  }
  return [...(top ? lineage.add(top) : lineage)];
}
