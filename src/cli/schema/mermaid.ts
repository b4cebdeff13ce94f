/** Prints the types and their links as a Mermaid class diagram. Other attributes would make it unreadable. */

import type { PublicNames } from '../../graphql/shaping/public-names.js';
import type { Field } from '../../model/fields.js';
import type { Model } from '../../model/model.js';

const INTERFACES = ['Entry', 'Person', 'Group'] as const;

/** An arrow between two types, by their declared names, with the fields that it stands for. */
type Arrow = readonly [from: string, line: string, to: string, fields?: readonly string[]];

export function printMermaid(model: Model, names: PublicNames): string {
  const { ofInterface } = model.fields;
  const types = model.classes.types.toSorted((a, b) => (a.name < b.name ? -1 : 1));
  const isOnEveryType = (field: Field): boolean =>
    types.every(({ attributes }) => field.attribute && attributes.has(field.attribute));
  const arrows: Arrow[] = [
    ['Entry', '<|--', 'Person'],
    ['Entry', '<|--', 'Group'],
    ...types.map((type): Arrow => [type.implements, '<|..', type.name]),
    ['Group', '-->', 'Entry', ['members']],
    ...INTERFACES.flatMap((name) => linkArrows(name, ofInterface[name])),
    ...types.flatMap((type) => {
      const inherited = [...ofInterface.Entry, ...ofInterface[type.implements]];
      const own = model
        .fieldsOf(type)
        .filter((field) => !inherited.includes(field) && !isOnEveryType(field) && isWorthShowing(field));
      return linkArrows(type.name, own);
    }),
    ...[...model.links.values()].flatMap(({ to, reverse }): Arrow[] =>
      reverse === undefined ? [] : [[to, '..>', 'Entry', [model.addedNames.declaredFieldName(reverse)]]],
    ),
  ];
  const interfaces = INTERFACES.filter((name) => !names.isOmitted(name));
  const lines = [
    'direction LR',
    ...interfaces.map((name) => `class ${id(names.of(name))} { <<interface>> }`),
    ...arrows.flatMap((arrow) => printArrow(arrow, names) ?? []),
  ];
  return `classDiagram\n${lines.map((line) => `  ${line}\n`).join('')}`;
}

/** Leaves out noise: nearly every class has `seeAlso`, and Active Directory adds dozens of read-only links. */
function isWorthShowing({ name, attribute, builtIn }: Field): boolean {
  return !builtIn && !attribute?.readOnly && name !== 'member' && name !== 'seeAlso';
}

const MAX_NAMES = 4;

/** One arrow for each target. */
function linkArrows(from: string, fields: readonly Field[]): Arrow[] {
  const targets = [...new Set(fields.flatMap(({ to }) => to ?? []))].sort();
  return targets.map((target) => [from, '-->', target, fields.flatMap(({ name, to }) => (to === target ? name : []))]);
}

/** Undefined if either type is omitted, or every field is. */
function printArrow([from, line, to, fields]: Arrow, names: PublicNames): string | undefined {
  if (names.isOmitted(from) || names.isOmitted(to)) return undefined;
  const arrow = `${id(names.of(from))} ${line} ${id(names.of(to))}`;
  if (!fields) return arrow;
  const shown = fields.flatMap((field) => (names.isOmitted(from, field) ? [] : names.of(from, field))).sort();
  const more = shown.length > MAX_NAMES ? ` and ${shown.length - MAX_NAMES} more` : '';
  return shown.length > 0 ? `${arrow} : ${shown.slice(0, MAX_NAMES).join(', ')}${more}` : undefined;
}

/** In backticks, a name cannot be taken for one of Mermaid's keywords. */
function id(name: string): string {
  return `\`${name}\``;
}
