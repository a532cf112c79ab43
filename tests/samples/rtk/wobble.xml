<?xml version="1.0"?>
<!DOCTYPE RTKGEOMETRY>
<RTKThreeDCircularGeometry version="3">
    <SourceToDetectorDistance>70</SourceToDetectorDistance>
    <SourceOffsetX>0.5</SourceOffsetX>
    <SourceOffsetY>-1</SourceOffsetY>
    <ProjectionOffsetY>-1</ProjectionOffsetY>
    <InPlaneAngle>3</InPlaneAngle>
    <OutOfPlaneAngle>5</OutOfPlaneAngle>
  <Projection>
    <GantryAngle>0</GantryAngle>
    <SourceToIsocenterDistance>40</SourceToIsocenterDistance>
    <ProjectionOffsetX>0</ProjectionOffsetX>
    <Matrix>
        -69.9040674328202   -3.69315402038859   0.178800809332483                  15
         3.66351693700607   -69.6380613516233   -6.09254091818982                 -70
                        0 -0.0871557427476582   0.996194698091746                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>30</GantryAngle>
    <SourceToIsocenterDistance>41</SourceToIsocenterDistance>
    <ProjectionOffsetX>1</ProjectionOffsetX>
    <Matrix>
        -60.9473951690623   -3.60599827764093    34.2441498438464                55.5
        0.126428275546899   -69.6380613516233   -7.10805367725159                 -70
        0.498097349045873 -0.0871557427476582   0.862729915662821                 -41
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>60</GantryAngle>
    <SourceToIsocenterDistance>40</SourceToIsocenterDistance>
    <ProjectionOffsetX>2</ProjectionOffsetX>
    <Matrix>
        -36.5226475046366   -3.51884253489327    59.6319039312572                  95
        -3.44453674024552   -69.6380613516233   -6.21896919373672                 -70
        0.862729915662821 -0.0871557427476582   0.498097349045873                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>90</GantryAngle>
    <SourceToIsocenterDistance>41</SourceToIsocenterDistance>
    <ProjectionOffsetX>0</ProjectionOffsetX>
    <Matrix>
        0.178800809332479   -3.69315402038859    69.9040674328202                14.5
        -6.09254091818982   -69.6380613516233   -3.66351693700607                 -70
        0.996194698091746 -0.0871557427476582 6.0999332417281e-17                 -41
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>120</GantryAngle>
    <SourceToIsocenterDistance>40</SourceToIsocenterDistance>
    <ProjectionOffsetX>1</ProjectionOffsetX>
    <Matrix>
         34.2441498438464   -3.60599827764093    60.9473951690623                  55
        -7.10805367725159   -69.6380613516233    -0.1264282755469                 -70
        0.862729915662821 -0.0871557427476582  -0.498097349045873                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>150</GantryAngle>
    <SourceToIsocenterDistance>41</SourceToIsocenterDistance>
    <ProjectionOffsetX>2</ProjectionOffsetX>
    <Matrix>
         59.6319039312572   -3.51884253489327    36.5226475046366                96.5
        -6.21896919373672   -69.6380613516233    3.44453674024552                 -70
        0.498097349045873 -0.0871557427476582  -0.862729915662821                 -41
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>180</GantryAngle>
    <SourceToIsocenterDistance>40</SourceToIsocenterDistance>
    <ProjectionOffsetX>0</ProjectionOffsetX>
    <Matrix>
         69.9040674328202   -3.69315402038859  -0.178800809332475                  15
        -3.66351693700607   -69.6380613516233    6.09254091818982                 -70
      1.21998664834562e-16 -0.0871557427476582  -0.996194698091746                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>210</GantryAngle>
    <SourceToIsocenterDistance>41</SourceToIsocenterDistance>
    <ProjectionOffsetX>1</ProjectionOffsetX>
    <Matrix>
         60.9473951690623   -3.60599827764093   -34.2441498438464                55.5
       -0.126428275546898   -69.6380613516233    7.10805367725159                 -70
       -0.498097349045873 -0.0871557427476582  -0.862729915662821                 -41
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>240</GantryAngle>
    <SourceToIsocenterDistance>40</SourceToIsocenterDistance>
    <ProjectionOffsetX>2</ProjectionOffsetX>
    <Matrix>
         36.5226475046366   -3.51884253489327   -59.6319039312572                  95
         3.44453674024552   -69.6380613516233    6.21896919373672                 -70
       -0.862729915662821 -0.0871557427476582  -0.498097349045873                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>270</GantryAngle>
    <SourceToIsocenterDistance>41</SourceToIsocenterDistance>
    <ProjectionOffsetX>0</ProjectionOffsetX>
    <Matrix>
        -0.17880080933247   -3.69315402038859   -69.9040674328202                14.5
         6.09254091818982   -69.6380613516233    3.66351693700607                 -70
       -0.996194698091746 -0.0871557427476582 -1.82997997251843e-16                 -41
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>300</GantryAngle>
    <SourceToIsocenterDistance>40</SourceToIsocenterDistance>
    <ProjectionOffsetX>1</ProjectionOffsetX>
    <Matrix>
        -34.2441498438464   -3.60599827764093   -60.9473951690623                  55
         7.10805367725159   -69.6380613516233   0.126428275546898                 -70
       -0.862729915662821 -0.0871557427476582   0.498097349045873                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>330</GantryAngle>
    <SourceToIsocenterDistance>41</SourceToIsocenterDistance>
    <ProjectionOffsetX>2</ProjectionOffsetX>
    <Matrix>
        -59.6319039312572   -3.51884253489327   -36.5226475046366                96.5
         6.21896919373672   -69.6380613516233   -3.44453674024552                 -70
       -0.498097349045873 -0.0871557427476582   0.862729915662821                 -41
    </Matrix>
  </Projection>
</RTKThreeDCircularGeometry>
