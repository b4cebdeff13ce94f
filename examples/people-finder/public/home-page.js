import { h } from './dom.js';
import { ask } from './gateway.js';
import { card, CARD, chips, heading, orgChart, othersThan, panel, quiet } from './parts.js';

const HOME = `{
  people(first: 20) { nodes { managers { id } } }
  groups(first: 30) { nodes { id rdn cn description } pageInfo { hasNextPage } }
}`;
const TOP = `query ($id: ID!) {
  top: node(id: $id) { ...Card ... on Person { directReports { ...Card directReports { id } } } }
} ${CARD}`;

export const homePage = {
  async load({ signal }) {
    const { data, errors } = await ask(HOME, {}, signal);
    // No attribute marks the head of a company, so take the end of the longest of a few chains.
    const chains = data.people?.nodes.map(({ managers }) => managers ?? []) ?? [];
    const id = chains.sort((a, b) => b.length - a.length)[0]?.at(-1)?.id;
    const more = id && (await ask(TOP, { id }, signal));
    return {
      data: { groups: data.groups, top: more?.data.top },
      errors: [...errors, ...(more?.errors ?? [])],
    };
  },
  render: ({ groups, top }) =>
    h(
      'div',
      { class: 'stack' },
      h('hgroup', {}, heading('Find a colleague'), quiet('Search above, or browse from here.')),
      top &&
        panel(
          'Organisation',
          orgChart({
            above: [],
            middle: card({ ...top, directReports: [] }),
            below: othersThan(top, top.directReports),
          }),
        ),
      groups?.nodes.length > 0 &&
        panel(groups.pageInfo.hasNextPage ? 'Some of the groups' : 'Groups', chips(groups.nodes)),
    ),
};
