// Why a person is in a group: each chain of groups that leads from one to the other.
import { h, icon } from './dom.js';
import { ask } from './gateway.js';
import { blank, card, CARD, counted, heading, linkTo, nameOf, notFound, panel, quiet } from './parts.js';

const SHOWN_PATHS = 10;

const GROUP = 'query ($id: ID!) { group: node(id: $id) { ... on Group { id dn rdn cn } } }';
/** One path more than is shown, to learn whether there are others. */
const PATHS = `query ($key: ID!, $group: DN!) {
  person: node(id: $key) {
    ...Card
    ... on Person {
      membershipPaths(group: $group, first: ${SHOWN_PATHS + 1}) { steps { via group { id rdn cn description } } }
    }
  }
} ${CARD}`;

const REASONS = new Map([
  ['memberURL', 'matches the rule of'],
  ['gidNumber', 'has the primary group'],
  ['primaryGroupID', 'has the primary group'],
]);

function step({ via, group }) {
  const reasons = new Set(via.map((attribute) => REASONS.get(attribute) ?? 'is listed in'));
  return h(
    'li',
    {},
    h('p', { class: 'reason' }, [...reasons].join(', and '), ' ', h('code', {}, via.join(', '))),
    h(
      'a',
      { class: 'card', href: linkTo('group', group.id) },
      h('span', { class: 'symbol' }, icon('group')),
      h(
        'span',
        { class: 'words' },
        h('strong', { dir: 'auto' }, nameOf(group)),
        group.description && h('small', {}, group.description),
      ),
    ),
  );
}

function path(person, { steps }) {
  const title = steps.length === 1 ? 'Directly' : `Through ${counted(steps.length - 1, 'group', 'groups')}`;
  return panel(title, h('ol', { class: 'path' }, h('li', {}, card(person)), steps.map(step)));
}

export const whyPage = {
  async load({ key, params, signal }) {
    const { data, errors } = await ask(GROUP, { id: params.get('group') ?? '' }, signal);
    if (!data.group?.id) return { data, errors };
    const paths = await ask(PATHS, { key, group: data.group.dn }, signal);
    return { data: { ...data, ...paths.data }, errors: [...errors, ...paths.errors] };
  },
  render({ group, person }) {
    if (!group?.id) return notFound('group');
    if (!person?.id) return notFound('person');
    const paths = person.membershipPaths;
    // The router says what failed.
    if (!paths) return blank('alert', 'This could not be worked out');
    if (paths.length === 0) {
      return blank(
        'group',
        `${nameOf(person)} is not in ${nameOf(group)}`,
        h('a', { class: 'button', href: linkTo('group', group.id) }, 'See who is'),
      );
    }
    const summary =
      paths.length > SHOWN_PATHS
        ? `These are the ${SHOWN_PATHS} shortest ways. There are more.`
        : `There are ${paths.length} ways.`;
    return h(
      'div',
      { class: 'stack' },
      h(
        'hgroup',
        {},
        heading(`Why ${nameOf(person)} is in ${nameOf(group)}`),
        paths.length > 1 && quiet(summary),
      ),
      h(
        'div',
        { class: 'paths' },
        paths.slice(0, SHOWN_PATHS).map((each) => path(person, each)),
      ),
    );
  },
};
