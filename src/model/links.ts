import type { Settings } from '../config/settings.js';
import { didYouMean } from '../common/did-you-mean.js';
import { quote, SetupError } from '../common/errors.js';
import type { AttributeType } from '../ldap/subschema.js';
import { holdsDns } from '../ldap/value-kinds.js';
import { withoutSiteMarker } from './added-names.js';
import type { Classes } from './classes.js';
import { BUILT_IN_FIELDS, INTERFACE_ATTRIBUTES, LINKS_TO_PEOPLE } from './conventions.js';
import { isGraphqlName } from './names.js';
import type { AttributeCatalog } from './attribute-catalog.js';

/** How an attribute's values lead to other entries. */
export interface Link {
  readonly attribute: AttributeType;
  /** The GraphQL type that it leads to. */
  readonly to: string;
  /** The target's attributes that the values are matched against, such as `uid`. If absent, the values are DNs. */
  readonly by?: readonly AttributeType[];
  /** The field on the target that leads back. */
  readonly reverse?: string;
}

export function defaultTarget(attribute: string): string {
  return LINKS_TO_PEOPLE.includes(attribute) ? 'Person' : 'Entry';
}

interface LinkInputs {
  readonly catalog: AttributeCatalog;
  readonly configured: Settings['schema']['links'];
  readonly classes: Classes;
  readonly usernames: readonly AttributeType[];
}

/** Every DN-valued attribute is a link; `schema.links` narrows them and adds more. */
export function findLinks(inputs: LinkInputs): Map<AttributeType, Link> {
  const { catalog, configured } = inputs;
  const links = new Map<AttributeType, Link>(
    catalog.served
      .filter((attribute) => holdsDns(attribute.kind))
      .map((attribute) => [attribute, { attribute, to: defaultTarget(attribute.name) }]),
  );
  const fieldNames = new Set([
    ...BUILT_IN_FIELDS,
    ...[...Object.values(INTERFACE_ATTRIBUTES).flat(), 'member'].flatMap((name) => [name, `${name}Values`]),
  ]);
  for (const name of Object.keys(configured)) {
    const link = configuredLink(name, inputs);
    if (link.reverse !== undefined) {
      if (!isGraphqlName(link.reverse) || fieldNames.has(link.reverse)) {
        throw new SetupError(
          `schema.links.${name}.reverse is ${quote(link.reverse)}, which is taken or is not a GraphQL name. Choose another, of letters and digits.`,
        );
      }
      fieldNames.add(link.reverse);
    }
    if (!catalog.hidden.has(link.attribute)) links.set(link.attribute, link);
  }
  return links;
}

function configuredLink(name: string, { catalog, configured, classes, usernames }: LinkInputs): Link {
  const setting = `schema.links.${name}`;
  const attribute = catalog.attributeInSetting(name, 'schema.links');
  const { to: given = defaultTarget(attribute.name), by, reverse } = configured[name] ?? {};
  const { types } = classes;
  const targets = ['Entry', 'Person', 'Group', ...types.map((type) => type.name)];
  const to =
    targets.find((target) => withoutSiteMarker(target) === given) ??
    targets.find((target) => classes.publicName(target) === given);
  if (to === undefined) {
    const hint =
      didYouMean(given, targets.map(withoutSiteMarker)) ||
      ' Use Entry, Person, Group or the type of an exposed class.';
    throw new SetupError(`${setting}.to is ${quote(given)}, which is not a type.${hint}`);
  }
  if (attribute.key === 'member' && (to !== 'Entry' || by !== undefined)) {
    throw new SetupError(
      `${setting} cannot be narrowed, as a group holds entries of any type. Use Group.people.`,
    );
  }
  const leadsToPeople = (types.find((type) => type.name === to)?.implements ?? to) === 'Person';
  if (defaultTarget(attribute.name) === 'Person' && !leadsToPeople) {
    throw new SetupError(
      `${setting}.to is ${quote(given)}, but ${attribute.name} always leads to people. Use links(attribute:) to reach other entries.`,
    );
  }
  if (by === undefined) {
    if (holdsDns(attribute.kind)) return { attribute, to, reverse };
    throw new SetupError(
      `${setting} names an attribute that does not hold DNs. Add "by" with the attribute that its values match, such as uid.`,
    );
  }
  const matched = by === 'username' ? usernames : [catalog.attributeInSetting(by, `${setting}.by`)];
  return { attribute, to, by: matched, reverse };
}
