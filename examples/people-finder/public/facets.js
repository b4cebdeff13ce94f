// Narrows a list of people by department and location, and counts the people that each choice would leave.
import { h } from './dom.js';
import { panel } from './parts.js';

const FACETS = [
  { field: 'ou', title: 'Department' },
  { field: 'l', title: 'Location' },
];

/** A condition whose variable is missing is dropped, so an unchosen facet lets everyone through. */
export const FACET_VARIABLES = '$ou: String, $l: String, $withFacets: Boolean!';
export const CHOSEN = 'where: { ou: { eq: $ou }, l: { eq: $l } }';

/** Each facet is counted under the other's choice only, so that its own other values stay on offer. */
export const facetFields = (args) => `
  ouFacet: people(${args}, where: { l: { eq: $l } }, first: 0) @include(if: $withFacets) {
    countBy(field: ou, first: 15) { value count }
  }
  lFacet: people(${args}, where: { ou: { eq: $ou } }, first: 0) @include(if: $withFacets) {
    countBy(field: l, first: 15) { value count }
  }`;

/** The choices in the address, as variables. */
export const choicesIn = (params) =>
  Object.fromEntries(FACETS.flatMap(({ field }) => (params.get(field) ? [[field, params.get(field)]] : [])));

/** Counting can exceed a server's size limit where the page does not. The page then just has no facets. */
export const isFacetError = ({ path = [] }) => path.some((name) => /Facet$/.test(name));

function facet({ field, title }, counts, { path, params }) {
  const chosen = params.get(field) || undefined;
  const isChosen = (value) => value.toLowerCase() === chosen?.toLowerCase();
  const values = counts.filter(({ value }) => value !== null);
  // It must be possible to undo a choice that nobody matches.
  if (chosen && !values.some(({ value }) => isChosen(value))) values.push({ value: chosen });
  const option = ({ value, count }) => {
    const next = new URLSearchParams(params);
    if (isChosen(value)) next.delete(field);
    else next.set(field, value);
    return h(
      'a',
      { href: next.size > 0 ? `${path}?${next}` : path, 'aria-current': isChosen(value) },
      h('span', { dir: 'auto' }, value),
      ' ',
      h('small', {}, count?.toLocaleString()),
    );
  };
  const options = values.map((each) => h('li', {}, option(each)));
  return options.length > 0 && panel(title, h('ul', { class: 'facet' }, options));
}

/** Puts the facets beside the content. `owner` is the object on which `facetFields` were selected. */
export function withFacets(owner, route, ...content) {
  const facets = FACETS.map((each) => facet(each, owner[`${each.field}Facet`]?.countBy ?? [], route));
  const main = h('div', { class: 'stack' }, content);
  if (!facets.some(Boolean)) return main;
  return h('div', { class: 'faceted' }, h('nav', { class: 'stack', 'aria-label': 'Filters' }, facets), main);
}
