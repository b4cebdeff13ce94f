/** Prints the types and their links as a Mermaid class diagram. Other attributes would make it unreadable. */

import type { Field } from '../../model/fields.js';
import type { Model } from '../../model/model.js';

const INTERFACES = ['Entry', 'Person', 'Group'] as const;

export function printMermaid(model: Model): string {
  const { ofInterface } = model.fields;
  const types = model.classes.types.toSorted((a, b) => (a.name < b.name ? -1 : 1));
  const isOnEveryType = (field: Field): boolean => types.every(({ attributes }) => field.attribute && attributes.has(field.attribute));
  const lines = [
    'direction LR',
    ...INTERFACES.map((name) => `class ${id(name)} { <<interface>> }`),
    `${id('Entry')} <|-- ${id('Person')}`,
    `${id('Entry')} <|-- ${id('Group')}`,
    ...types.map((type) => `${id(type.implements)} <|.. ${id(type.name)}`),
    `${id('Group')} --> ${id('Entry')} : members`,
    ...INTERFACES.flatMap((name) => arrows(name, ofInterface[name])),
    ...types.flatMap((type) => {
      const inherited = [...ofInterface.Entry, ...ofInterface[type.implements]];
      const own = model.fieldsOf(type).filter((field) => !inherited.includes(field) && !isOnEveryType(field) && isWorthShowing(field));
      return arrows(type.name, own);
    }),
    ...[...model.links.values()].flatMap(({ to, reverse }) =>
      reverse === undefined ? [] : `${id(to)} ..> ${id('Entry')} : ${reverse}`,
    ),
  ];
  return `classDiagram\n${lines.map((line) => `  ${line}\n`).join('')}`;
}

/** Leaves out noise: nearly every class has `seeAlso`, and Active Directory adds dozens of read-only links. */
function isWorthShowing({ name, attribute, builtIn }: Field): boolean {
  return !builtIn && !attribute?.readOnly && name !== 'member' && name !== 'seeAlso';
}

const MAX_NAMES = 4;

/** One arrow for each target. */
function arrows(from: string, fields: readonly Field[]): string[] {
  const targets = [...new Set(fields.flatMap(({ to }) => to ?? []))].sort();
  return targets.map((target) => {
    const names = fields.flatMap(({ name, to }) => (to === target ? name : [])).sort();
    const more = names.length > MAX_NAMES ? ` and ${names.length - MAX_NAMES} more` : '';
    return `${id(from)} --> ${id(target)} : ${names.slice(0, MAX_NAMES).join(', ')}${more}`;
  });
}

/** In backticks, a name cannot be taken for one of Mermaid's keywords. */
function id(name: string): string {
  return `\`${name}\``;
}
