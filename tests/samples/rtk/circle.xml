<?xml version="1.0"?>
<!DOCTYPE RTKGEOMETRY>
<RTKThreeDCircularGeometry version="3">
    <SourceToIsocenterDistance>40</SourceToIsocenterDistance>
    <SourceToDetectorDistance>70</SourceToDetectorDistance>
    <ProjectionOffsetX>1.5</ProjectionOffsetX>
    <ProjectionOffsetY>-1</ProjectionOffsetY>
    <InPlaneAngle>3</InPlaneAngle>
  <Projection>
    <GantryAngle>0</GantryAngle>
    <Matrix>
        -69.9040674328202   -3.66351693700607                -1.5                  60
         3.66351693700607   -69.9040674328202                   1                 -40
                        0                   0                   1                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>30</GantryAngle>
    <Matrix>
        -61.2886982246827   -3.66351693700607    33.6529956107334                  60
         3.67269873464181   -69.9040674328202  -0.965733064718595                 -40
                      0.5                   0   0.866025403784439                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>60</GantryAngle>
    <Matrix>
        -36.2510718220868   -3.66351693700607    59.7886982246827                  60
         2.69778387228747   -69.9040674328202   -2.67269873464181                 -40
        0.866025403784439                   0                 0.5                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>90</GantryAngle>
    <Matrix>
                     -1.5   -3.66351693700607    69.9040674328202                  60
                        1   -69.9040674328202   -3.66351693700607                 -40
                        1                   0 6.12323399573677e-17                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>120</GantryAngle>
    <Matrix>
         33.6529956107334   -3.66351693700607    61.2886982246827                  60
       -0.965733064718595   -69.9040674328202   -3.67269873464181                 -40
        0.866025403784439                   0                -0.5                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>150</GantryAngle>
    <Matrix>
         59.7886982246827   -3.66351693700607    36.2510718220867                  60
        -2.67269873464181   -69.9040674328202   -2.69778387228747                 -40
                      0.5                   0  -0.866025403784439                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>180</GantryAngle>
    <Matrix>
         69.9040674328202   -3.66351693700607    1.50000000000001                  60
        -3.66351693700607   -69.9040674328202                  -1                 -40
      1.22464679914735e-16                   0                  -1                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>210</GantryAngle>
    <Matrix>
         61.2886982246827   -3.66351693700607   -33.6529956107334                  60
        -3.67269873464181   -69.9040674328202   0.965733064718596                 -40
                     -0.5                   0  -0.866025403784439                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>240</GantryAngle>
    <Matrix>
         36.2510718220868   -3.66351693700607   -59.7886982246827                  60
        -2.69778387228747   -69.9040674328202    2.67269873464181                 -40
       -0.866025403784438                   0                -0.5                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>270</GantryAngle>
    <Matrix>
         1.50000000000001   -3.66351693700607   -69.9040674328202                  60
                       -1   -69.9040674328202    3.66351693700607                 -40
                       -1                   0 -1.83697019872103e-16                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>300</GantryAngle>
    <Matrix>
        -33.6529956107334   -3.66351693700607   -61.2886982246827                  60
        0.965733064718596   -69.9040674328202    3.67269873464181                 -40
       -0.866025403784439                   0                 0.5                 -40
    </Matrix>
  </Projection>
  <Projection>
    <GantryAngle>330</GantryAngle>
    <Matrix>
        -59.7886982246827   -3.66351693700607   -36.2510718220868                  60
         2.67269873464181   -69.9040674328202    2.69778387228747                 -40
                     -0.5                   0   0.866025403784438                 -40
    </Matrix>
  </Projection>
</RTKThreeDCircularGeometry>
