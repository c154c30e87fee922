// The map's own markup, which holds no text of any user.

export const MAP_PARTS = `
  <div class="tiles"></div>
  <canvas tabindex="0" role="application" aria-label="Network map. Arrow keys pan, plus and minus zoom, and 0 shows the whole network."></canvas>
  <div class="pins"></div>
  <div class="marker" role="img" hidden><i></i><span></span></div>
  <div class="choice" role="img" aria-label="The chosen place" hidden></div>
  <div class="tooltip" hidden></div>
  <div class="map-corner">
    <form class="map-search" role="search">
      <input type="search" placeholder="Find on the map" aria-label="Find a pipe, node or street" autocomplete="off" autocapitalize="off"><ul></ul>
    </form>
    <div class="map-caption"></div>
  </div>
  <p class="map-message" role="status"></p>
  <div class="map-buttons">
    <button data-action="in" aria-label="Zoom in" title="Zoom in"><svg viewBox="0 0 20 20"><path d="M10 4v12M4 10h12"/></svg></button>
    <button data-action="out" aria-label="Zoom out" title="Zoom out"><svg viewBox="0 0 20 20"><path d="M4 10h12"/></svg></button>
    <button data-action="all" aria-label="Show the whole network" title="Show the whole network"><svg viewBox="0 0 20 20"><path d="M3 7V3h4M13 3h4v4M17 13v4h-4M7 17H3v-4"/></svg></button>
    <button data-action="area" aria-label="Zoom to the search area" title="Zoom to the search area" disabled><svg viewBox="0 0 20 20"><circle cx="10" cy="10" r="5"/><path d="M10 1.5v5M10 13.5v5M1.5 10h5M13.5 10h5"/></svg></button>
  </div>
  <div class="map-foot">
    <div class="scale" hidden></div>
    <ul class="legend" aria-label="Legend">
      <li><i class="key sensor"></i>Sensor</li>
      <li class="minor"><i class="key source"></i>Reservoir or tank</li>
      <li><i class="key area"></i>Search area</li>
      <li><i class="key searched"></i>Searched</li>
      <li>Probability 0<i class="key ramp"></i>100 %</li>
    </ul>
    <p class="attribution" hidden></p>
  </div>`;
