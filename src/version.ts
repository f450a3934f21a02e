/** As in package.json, which a bundle does not have beside it. */
export const VERSION: string = '0.2.0';
